/* Admits changes only while there is room to commit them, so that ENOSPC comes at once. */
#include "fs/change.h"

#include "fs/mover.h"

#include <errno.h>

enum {
    ROW_BYTES = 512, /* an allowance for each row that is not yet committed, with its copies */
    FREE_ROWS = 512, /* what the room that is held back covers */
};

/* Returns 0 with the lock held, or what stands in the way: -EAGAIN if a commit is due. */
static int try_begin(struct fs *fs, node_id node, uint64_t cost_bytes, struct inode *inode,
                     struct layout *layout)
{
    fs_enter(fs);
    int error = store_writable(fs->store);
    if (!error)
        error = inode_load(fs, node, inode);
    if (error)
        return fs_unlock(fs, error);
    *layout = inode_layout(fs, inode);
    uint64_t rows = fs->catalog.changed_rows;
    if (cost_bytes == COST_FREE && rows <= FREE_ROWS)
        return 0;
    uint64_t room_bytes = store_room(fs->store, *layout, ROOM_DATA);
    if (room_bytes < cost_bytes)
        return fs_unlock(fs, -ENOSPC);
    if ((rows > FREE_ROWS && (rows - FREE_ROWS) * ROW_BYTES > room_bytes - cost_bytes) ||
        (cost_bytes != COST_FREE && fs->next_inode >= fs->inode_limit))
        return fs_unlock(fs, -EAGAIN);
    return 0;
}

int change_begin(struct fs *fs, node_id node, uint64_t cost_bytes, struct inode *inode)
{
    if (fs_is_in_snapshot(node) || !fs->writable)
        return -EROFS;
    if (cost_bytes != COST_FREE)
        store_refresh_room(fs->store);
    for (;;) {
        struct layout layout = {0};
        int error = try_begin(fs, node, cost_bytes, inode, &layout);
        if (error == -ENOSPC && layout.k)
            error = mover_reclaim(fs, layout, cost_bytes);
        else if (error == -EAGAIN)
            error = fs_commit(fs);
        else
            return error;
        if (error)
            return error;
    }
}

int change_end_logged(struct fs *fs, int result)
{
    fs->changes += result >= 0;
    return fs_unlock(fs, result);
}

int change_end(struct fs *fs, int result)
{
    fs->intent_spoiled |= result >= 0;
    return change_end_logged(fs, result);
}
