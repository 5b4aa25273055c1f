/* Opens handles, and orders direct writes with what the kernel reads and writes back. */
#include "fs/fuse/page_cache.h"

#include "fs/fuse/handles.h"
#include "store/memory.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <utlist.h>

/*
 * Dropping a page waits for any READ or WRITE of it, and those need a worker and one of the
 * kernel's slots for background requests. So only a few workers may wait; the others leave their
 * ranges to them.
 */
enum { MAX_DROPPERS = 16 };

struct drop {
    node_id node;
    int64_t offset, count;
};

struct direct_write {
    uint64_t offset;
    const uint8_t *bytes;
    size_t count;
    struct direct_write *next;
};

struct page_cache {
    /* Held to write to a file that has both kinds of handle. Taken before the handles' lock. */
    pthread_mutex_t mixed_lock;

    pthread_mutex_t drop_lock; /* guards the rest */
    unsigned droppers;
    struct drop *drops;
    size_t drop_count;
};

struct page_cache *page_cache_create(void)
{
    struct page_cache *cache = memory_zeroed(sizeof *cache);
    pthread_mutex_init(&cache->mixed_lock, NULL);
    pthread_mutex_init(&cache->drop_lock, NULL);
    return cache;
}

void page_cache_free(struct page_cache *cache)
{
    pthread_mutex_destroy(&cache->mixed_lock);
    pthread_mutex_destroy(&cache->drop_lock);
    free(cache->drops);
    free(cache);
}

void page_cache_drop(struct mount *mount, node_id node, int64_t offset, int64_t count)
{
    struct page_cache *cache = mount->cache;
    pthread_mutex_lock(&cache->drop_lock);
    cache->drops = memory_grow(cache->drops, cache->drop_count, sizeof *cache->drops);
    cache->drops[cache->drop_count++] = (struct drop){node, offset, count};
    while (cache->drop_count > 0 && cache->droppers < MAX_DROPPERS) {
        struct drop drop = cache->drops[--cache->drop_count];
        cache->droppers++;
        pthread_mutex_unlock(&cache->drop_lock);
        fuse_lowlevel_notify_inval_inode(mount->fuse, drop.node, drop.offset, drop.count);
        pthread_mutex_lock(&cache->drop_lock);
        cache->droppers--;
    }
    pthread_mutex_unlock(&cache->drop_lock);
}

static void count_handle(struct open_node *open, uint64_t kind, int step)
{
    open->handles += step;
    open->cached += kind & HANDLE_DIRECT ? 0 : step;
    open->mappable += kind & HANDLE_MAPPABLE ? step : 0;
}

void page_cache_open(struct mount *mount, node_id node, struct fuse_file_info *file)
{
    int access = file->flags & O_ACCMODE;
    struct open_node *open = handles_enter(mount->handles, node);
    file->direct_io = access == O_WRONLY && open->cached == 0;
    file->keep_cache = true;
    file->fh = (file->direct_io ? HANDLE_DIRECT : 0) | (access == O_RDWR ? HANDLE_MAPPABLE : 0) |
               (file->flags & O_DSYNC ? HANDLE_SYNC : 0);
    count_handle(open, file->fh, 1);
    handles_leave(mount->handles, open);
}

void page_cache_close(struct mount *mount, node_id node, const struct fuse_file_info *file)
{
    struct open_node *open = handles_enter(mount->handles, node);
    count_handle(open, file->fh, -1);
    handles_leave(mount->handles, open);
}

static struct open_node look_at(struct mount *mount, node_id node)
{
    struct open_node *open = handles_enter(mount->handles, node), copy = *open;
    handles_leave(mount->handles, open);
    return copy;
}

/* The kernel drops cached pages before a direct write, but others may fetch them again at once. */
static int write_direct(struct mount *mount, node_id node, struct direct_write *write)
{
    struct open_node *open = handles_enter(mount->handles, node);
    bool mixed = open->mappable > 0;
    open->handles++; /* the record must outlast the write, even if the kernel hangs up */
    LL_APPEND(open->writes, write);
    handles_leave(mount->handles, open);

    if (mixed)
        pthread_mutex_lock(&mount->cache->mixed_lock);
    int error = fs_write(mount->fs, node, write->offset, write->bytes, write->count, WRITE_DEFER);
    if (mixed)
        pthread_mutex_unlock(&mount->cache->mixed_lock);
    if (!error && look_at(mount, node).cached)
        page_cache_drop(mount, node, (int64_t)write->offset, (int64_t)write->count);

    open = handles_enter(mount->handles, node);
    LL_DELETE(open->writes, write);
    open->handles--;
    handles_leave(mount->handles, open);
    return error;
}

static void overlay(uint8_t *pages, uint64_t offset, size_t count, const struct direct_write *write)
{
    uint64_t start = offset > write->offset ? offset : write->offset;
    uint64_t end = offset + count, write_end = write->offset + write->count;
    end = end < write_end ? end : write_end;
    if (start < end)
        memcpy(pages + (start - offset), write->bytes + (start - write->offset), end - start);
}

/* Pages that were fetched just before a direct write lack its bytes, and must not undo it. */
static int write_back_mixed(struct mount *mount, node_id node, uint64_t offset, const void *bytes,
                            size_t count)
{
    uint8_t *pages = memcpy(memory_resize(NULL, count), bytes, count);
    pthread_mutex_lock(&mount->cache->mixed_lock);
    struct open_node *open = handles_enter(mount->handles, node);
    for (const struct direct_write *write = open->writes; write; write = write->next)
        overlay(pages, offset, count, write);
    handles_leave(mount->handles, open);
    int error = fs_write(mount->fs, node, offset, pages, count, WRITE_DEFER);
    pthread_mutex_unlock(&mount->cache->mixed_lock);
    free(pages);
    return error;
}

int page_cache_write(struct mount *mount, node_id node, const struct fuse_file_info *file,
                     uint64_t offset, const void *bytes, size_t count)
{
    if (file->writepage) {
        struct open_node open = look_at(mount, node);
        if (open.handles > open.cached)
            return write_back_mixed(mount, node, offset, bytes, count);
    } else if (file->fh & HANDLE_DIRECT) {
        return write_direct(mount, node, &(struct direct_write){offset, bytes, count, NULL});
    }
    return fs_write(mount->fs, node, offset, bytes, count, WRITE_DEFER);
}

/* Has the kernel write back its pages in the hole at `offset`; false if there is no hole. */
static bool settle_hole(struct mount *mount, node_id node, int64_t offset)
{
    int64_t data = fs_seek(mount->fs, node, offset, SEEK_DATA);
    if (offset < 0 || data == offset || (data < 0 && data != -ENXIO))
        return false;
    page_cache_drop(mount, node, offset, data < 0 ? 0 : data - offset);
    return true;
}

int64_t page_cache_seek(struct mount *mount, node_id node, int64_t offset, int whence)
{
    bool mappable = look_at(mount, node).mappable > 0;
    if (mappable && whence == SEEK_DATA)
        settle_hole(mount, node, offset);
    int64_t found = fs_seek(mount->fs, node, offset, whence);
    for (int64_t settled = -1; mappable && whence == SEEK_HOLE && found > settled;) {
        settled = found;
        if (settle_hole(mount, node, found))
            found = fs_seek(mount->fs, node, offset, whence);
    }
    return found;
}
