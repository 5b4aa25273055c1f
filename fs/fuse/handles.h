/* Counts, for each file, the open handles that read through the kernel's page cache. */
#ifndef FS_FUSE_HANDLES_H
#define FS_FUSE_HANDLES_H

#include "fs/fs.h"

struct handles *handles_create(void);
void handles_free(struct handles *handles);

/* Adds `step` (1, -1 or 0) to a file's count, and returns the count. Thread-safe. */
unsigned handles_count(struct handles *handles, node_id node, int step);

#endif
