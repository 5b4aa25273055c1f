/* The threads that look after a mounted pool. */
#ifndef FS_CARETAKER_H
#define FS_CARETAKER_H

#include "fs/core.h"

struct caretaker *caretaker_start(struct fs *fs);
/* Interrupt any job first. */
void caretaker_stop(struct caretaker *caretaker);

#endif
