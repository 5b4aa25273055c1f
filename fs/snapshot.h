/* What deleting a snapshot leaves to do. The commands are declared in admin.h. */
#ifndef FS_SNAPSHOT_H
#define FS_SNAPSHOT_H

#include "fs/core.h"

/* Deletes the rows that no snapshot sees, if that is due. Call without the filesystem's lock. */
int snapshot_sweep(struct fs *fs);

#endif
