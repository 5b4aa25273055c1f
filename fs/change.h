/* The frame around every change that a user makes: admission before it, and accounting after. */
#ifndef FS_CHANGE_H
#define FS_CHANGE_H

#include "fs/inode.h"

/* What a change costs besides file data. One that is free works on a full pool. */
enum { COST_FREE = 0, COST_ROW = 1 };

/*
 * Makes room for `cost_bytes` in the node's layout, cleaning if need be, and loads the node.
 * Returns with the lock held if it succeeds. -EROFS for a snapshot.
 */
int change_begin(struct fs *fs, node_id node, uint64_t cost_bytes, struct inode *inode);

/* Drops the lock. A change that succeeded counts for fs_sync, which will need a commit... */
int change_end(struct fs *fs, int result);
/* ...unless it has been added to the intent record. */
int change_end_logged(struct fs *fs, int result);

#endif
