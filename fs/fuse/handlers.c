/*
 * Every change comes through the kernel, so it may cache names, attributes and data for long.
 * The list of snapshots is the exception.
 *
 * The writeback cache is off, so that write(2) itself hears of a full pool. A handle that can only
 * write bypasses the page cache too, which saves a copy of every byte.
 */
#include "fs/fuse/handlers.h"

#include "fs/acl.h"
#include "fs/fuse/handles.h"
#include "fs/fuse/protocol.h"
#include "store/memory.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define CACHE_SECONDS 86400.0
#define CAPABILITY_NAME "security.capability"

enum { CACHED_HANDLE, DIRECT_HANDLE };
enum { MAX_BACKGROUND = 64, MAX_CLONE_BYTES = 1 << 30 };

static struct mount *mount_of(fuse_req_t request)
{
    return fuse_req_userdata(request);
}

static struct fs *fs_of(fuse_req_t request)
{
    return mount_of(request)->fs;
}

static double cache_seconds(node_id node)
{
    return node == SNAPSHOTS_NODE ? 0 : CACHE_SECONDS;
}

static void reply_result(fuse_req_t request, int result)
{
    fuse_reply_err(request, -result);
}

static struct fuse_entry_param entry_for(node_id parent, const struct stat *attributes)
{
    return (struct fuse_entry_param){
        .ino = attributes->st_ino,
        .attr = *attributes,
        .attr_timeout = cache_seconds(attributes->st_ino),
        .entry_timeout = cache_seconds(parent),
    };
}

static void reply_entry(fuse_req_t request, int error, node_id parent,
                        const struct stat *attributes)
{
    struct fs *fs = fs_of(request);
    if (error) {
        reply_result(request, error);
        return;
    }
    struct fuse_entry_param entry = entry_for(parent, attributes);
    if (fuse_reply_entry(request, &entry) && entry.ino)
        fs_forget(fs, entry.ino, 1);
}

static void reply_attributes(fuse_req_t request, int error, const struct stat *attributes)
{
    if (error)
        reply_result(request, error);
    else
        fuse_reply_attr(request, attributes, cache_seconds(attributes->st_ino));
}

static void reply_bytes(fuse_req_t request, ssize_t result, const void *bytes)
{
    if (result < 0)
        reply_result(request, (int)result);
    else
        fuse_reply_buf(request, bytes, result);
}

static void on_init(void *context, struct fuse_conn_info *connection)
{
    (void)context;
    connection->want =
        connection->capable & (FUSE_CAP_ASYNC_READ | FUSE_CAP_ASYNC_DIO | FUSE_CAP_EXPORT_SUPPORT |
                               FUSE_CAP_DONT_MASK | FUSE_CAP_POSIX_ACL | FUSE_CAP_READDIRPLUS |
                               FUSE_CAP_READDIRPLUS_AUTO | FUSE_CAP_CACHE_SYMLINKS);
    connection->max_write = MAX_WRITE_BYTES;
    connection->max_background = connection->congestion_threshold = MAX_BACKGROUND;
}

static void on_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    struct stat found;
    int error = fs_lookup(fs_of(request), parent, name, &found);
    if (error == -ENOENT) /* inode 0 lets the kernel remember that the name is absent */
        reply_entry(request, 0, parent, &(struct stat){0});
    else
        reply_entry(request, error, parent, &found);
}

static void on_forget(fuse_req_t request, fuse_ino_t node, uint64_t count)
{
    fs_forget(fs_of(request), node, count);
    fuse_reply_none(request);
}

static void on_forget_multi(fuse_req_t request, size_t count, struct fuse_forget_data *nodes)
{
    for (size_t i = 0; i < count; i++)
        fs_forget(fs_of(request), nodes[i].ino, nodes[i].nlookup);
    fuse_reply_none(request);
}

static void on_getattr(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
    struct stat attributes;
    (void)file;
    reply_attributes(request, fs_getattr(fs_of(request), node, &attributes), &attributes);
}

static void on_setattr(fuse_req_t request, fuse_ino_t node, struct stat *wanted, int fields,
                       struct fuse_file_info *file)
{
    struct stat after;
    struct fs_change change = {
        .fields = (fields & FUSE_SET_ATTR_MODE ? SET_MODE : 0) |
                  (fields & FUSE_SET_ATTR_UID ? SET_UID : 0) |
                  (fields & FUSE_SET_ATTR_GID ? SET_GID : 0) |
                  (fields & FUSE_SET_ATTR_SIZE ? SET_SIZE : 0) |
                  (fields & FUSE_SET_ATTR_ATIME ? SET_ATIME : 0) |
                  (fields & FUSE_SET_ATTR_MTIME ? SET_MTIME : 0) |
                  (protocol_drops_setid() ? SET_DROP_SETID : 0),
        .mode = wanted->st_mode,
        .uid = wanted->st_uid,
        .gid = wanted->st_gid,
        .size_bytes = wanted->st_size,
        .atime = wanted->st_atim,
        .mtime = wanted->st_mtim,
    };
    (void)file;
    /* chown(-1, -1), and the kernel's own clearing of these bits, arrive as an empty change. */
    if (fields == 0)
        change.fields |= SET_DROP_SETID;
    change.atime.tv_nsec = fields & FUSE_SET_ATTR_ATIME_NOW ? UTIME_NOW : change.atime.tv_nsec;
    change.mtime.tv_nsec = fields & FUSE_SET_ATTR_MTIME_NOW ? UTIME_NOW : change.mtime.tv_nsec;
    reply_attributes(request, fs_setattr(fs_of(request), node, &change, &after), &after);
}

static void on_readlink(fuse_req_t request, fuse_ino_t node)
{
    char target[MAX_TARGET_BYTES + 1];
    int error = fs_readlink(fs_of(request), node, target);
    reply_bytes(request, error ? error : (ssize_t)strlen(target), target);
}

static int create(fuse_req_t request, fuse_ino_t parent, const char *name, struct fs_new_file file,
                  struct stat *made)
{
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    file.uid = caller->uid;
    file.gid = caller->gid;
    file.umask = caller->umask;
    return fs_create(fs_of(request), parent, name, &file, made);
}

static void on_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                     dev_t device)
{
    struct stat made;
    struct fs_new_file file = {.mode = mode, .device = device};
    reply_entry(request, create(request, parent, name, file, &made), parent, &made);
}

static void on_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode)
{
    on_mknod(request, parent, name, S_IFDIR | (mode & ALLPERMS), 0);
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name)
{
    struct stat made;
    struct fs_new_file file = {.mode = S_IFLNK | ACCESSPERMS, .target = target};
    reply_entry(request, create(request, parent, name, file, &made), parent, &made);
}

static void on_link(fuse_req_t request, fuse_ino_t node, fuse_ino_t parent, const char *name)
{
    struct stat linked;
    reply_entry(request, fs_link(fs_of(request), node, parent, name, &linked), parent, &linked);
}

static void on_unlink(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    reply_result(request, fs_unlink(fs_of(request), parent, name));
}

static void on_rmdir(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    reply_result(request, fs_rmdir(fs_of(request), parent, name));
}

static void on_rename(fuse_req_t request, fuse_ino_t parent, const char *name,
                      fuse_ino_t new_parent, const char *new_name, unsigned flags)
{
    reply_result(request, fs_rename(fs_of(request), parent, name, new_parent, new_name, flags));
}

static void open_handle(struct mount *mount, node_id node, struct fuse_file_info *file)
{
    file->direct_io =
        (file->flags & O_ACCMODE) == O_WRONLY && handles_count(mount->handles, node, 0) == 0;
    file->keep_cache = true;
    file->fh = file->direct_io ? DIRECT_HANDLE : CACHED_HANDLE;
    if (!file->direct_io)
        handles_count(mount->handles, node, 1);
}

static void close_handle(struct mount *mount, node_id node, const struct fuse_file_info *file)
{
    if (file->fh == CACHED_HANDLE)
        handles_count(mount->handles, node, -1);
}

static void on_open(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
    struct mount *mount = mount_of(request);
    if ((file->flags & O_ACCMODE) != O_RDONLY && fs_is_in_snapshot(node)) {
        reply_result(request, -EROFS);
        return;
    }
    open_handle(mount, node, file);
    if (fuse_reply_open(request, file))
        close_handle(mount, node, file);
}

static void on_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                      struct fuse_file_info *file)
{
    struct mount *mount = mount_of(request);
    struct stat made;
    int error = create(request, parent, name, (struct fs_new_file){.mode = mode}, &made);
    if (error) {
        reply_result(request, error);
        return;
    }
    struct fuse_entry_param entry = entry_for(parent, &made);
    open_handle(mount, made.st_ino, file);
    if (fuse_reply_create(request, &entry, file)) {
        close_handle(mount, made.st_ino, file);
        fs_forget(mount->fs, made.st_ino, 1);
    }
}

static void on_release(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
    close_handle(mount_of(request), node, file);
    reply_result(request, 0);
}

static void on_read(fuse_req_t request, fuse_ino_t node, size_t count, off_t offset,
                    struct fuse_file_info *file)
{
    void *bytes = protocol_scratch();
    (void)file;
    reply_bytes(request,
                count > MAX_WRITE_BYTES ? -EINVAL
                                        : fs_read(fs_of(request), node, offset, bytes, count),
                bytes);
}

/* Changing a file's contents ends its privileges. For a cached handle the kernel drops
 * capabilities. */
static int drop_privileges(struct mount *mount, node_id node, const struct fuse_file_info *file)
{
    struct stat attributes;
    int error = 0;
    if (file->fh == DIRECT_HANDLE && fs_getxattr(mount->fs, node, CAPABILITY_NAME, NULL, 0) >= 0)
        error = fs_removexattr(mount->fs, node, CAPABILITY_NAME);
    if (error || !protocol_drops_setid())
        return error;
    error = fs_getattr(mount->fs, node, &attributes);
    if (error || !(attributes.st_mode & (S_ISUID | (attributes.st_mode & S_IXGRP ? S_ISGID : 0))))
        return error;
    error = fs_setattr(mount->fs, node, &(struct fs_change){.fields = SET_DROP_SETID}, &attributes);
    fuse_lowlevel_notify_inval_inode(mount->fuse, node, -1, 0);
    return error;
}

static void on_write(fuse_req_t request, fuse_ino_t node, const char *bytes, size_t count,
                     off_t offset, struct fuse_file_info *file)
{
    struct mount *mount = mount_of(request);
    bool direct = !file->writepage && file->fh == DIRECT_HANDLE;
    int error = file->writepage ? 0 : drop_privileges(mount, node, file);
    if (!error)
        error = fs_write(mount->fs, node, offset, bytes, count, WRITE_DEFER);
    /* The kernel drops cached pages before a direct write; a reader may have fetched them since. */
    if (!error && direct && handles_count(mount->handles, node, 0))
        fuse_lowlevel_notify_inval_inode(mount->fuse, node, offset, (off_t)count);
    if (!error && direct && file->flags & O_DSYNC) /* it sends no fsync for such a handle */
        error = fs_sync(mount->fs);
    if (error)
        reply_result(request, error);
    else
        fuse_reply_write(request, count);
    fs_write_behind(mount->fs);
}

static void on_fsync(fuse_req_t request, fuse_ino_t node, int data_only,
                     struct fuse_file_info *file)
{
    (void)node, (void)data_only, (void)file;
    reply_result(request, fs_sync(fs_of(request)));
}

static void on_fallocate(fuse_req_t request, fuse_ino_t node, int mode, off_t offset, off_t count,
                         struct fuse_file_info *file)
{
    int error = drop_privileges(mount_of(request), node, file);
    reply_result(request, error ? error : fs_fallocate(fs_of(request), node, mode, offset, count));
}

static void on_lseek(fuse_req_t request, fuse_ino_t node, off_t offset, int whence,
                     struct fuse_file_info *file)
{
    int64_t result = fs_seek(fs_of(request), node, offset, whence);
    (void)file;
    if (result < 0)
        reply_result(request, (int)result);
    else
        fuse_reply_lseek(request, result);
}

static void on_copy_file_range(fuse_req_t request, fuse_ino_t from, off_t from_offset,
                               struct fuse_file_info *from_file, fuse_ino_t to, off_t to_offset,
                               struct fuse_file_info *to_file, size_t count, int flags)
{
    size_t done = 0;
    (void)from_file, (void)flags;
    count = count < MAX_CLONE_BYTES ? count : MAX_CLONE_BYTES;
    int64_t result = drop_privileges(mount_of(request), to, to_file);
    for (bool more = result == 0; more && done < count; done += more ? result : 0) {
        result =
            fs_clone(fs_of(request), from, from_offset + done, to, to_offset + done, count - done);
        more = result > 0;
    }
    if (done && to_file->flags & O_DSYNC && (result = fs_sync(fs_of(request))))
        done = 0;
    if (result < 0 && done == 0)
        reply_result(request, (int)result);
    else
        fuse_reply_write(request, done);
}

static void on_opendir(fuse_req_t request, fuse_ino_t node, struct fuse_file_info *file)
{
    file->cache_readdir = file->keep_cache = node != SNAPSHOTS_NODE;
    fuse_reply_open(request, file);
}

struct listing {
    fuse_req_t request;
    node_id directory;
    bool plus;
    char *bytes;
    size_t used, size;
};

static bool add_entry(void *context, const char *name, const struct stat *attributes,
                      uint64_t cookie)
{
    struct listing *listing = context;
    struct fuse_entry_param entry = entry_for(listing->directory, attributes);
    char *next = listing->bytes + listing->used;
    size_t room = listing->size - listing->used;
    entry.ino = attributes->st_nlink ? entry.ino : 0;
    size_t size =
        listing->plus
            ? fuse_add_direntry_plus(listing->request, next, room, name, &entry, (off_t)cookie)
            : fuse_add_direntry(listing->request, next, room, name, attributes, (off_t)cookie);
    listing->used += size <= room ? size : 0;
    return size <= room;
}

static void list(fuse_req_t request, fuse_ino_t node, size_t size, off_t cookie, bool plus)
{
    struct listing listing = {request, node,
                              plus,    protocol_scratch(),
                              0,       size < MAX_WRITE_BYTES ? size : MAX_WRITE_BYTES};
    int error = fs_list(fs_of(request), node, cookie, plus, add_entry, &listing);
    reply_bytes(request, error && !listing.used ? error : (ssize_t)listing.used, listing.bytes);
}

static void on_readdir(fuse_req_t request, fuse_ino_t node, size_t size, off_t cookie,
                       struct fuse_file_info *file)
{
    (void)file;
    list(request, node, size, cookie, false);
}

static void on_readdirplus(fuse_req_t request, fuse_ino_t node, size_t size, off_t cookie,
                           struct fuse_file_info *file)
{
    (void)file;
    list(request, node, size, cookie, true);
}

static void on_statfs(fuse_req_t request, fuse_ino_t node)
{
    struct statvfs space;
    int error = fs_statfs(fs_of(request), &space);
    (void)node;
    if (error)
        reply_result(request, error);
    else
        fuse_reply_statfs(request, &space);
}

static bool caller_is_in_group(fuse_req_t request, gid_t group)
{
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    if (caller->uid == 0 || caller->gid == group)
        return true;
    gid_t *groups = memory_resize(NULL, NGROUPS_MAX * sizeof *groups);
    int count = fuse_req_getgroups(request, NGROUPS_MAX, groups);
    bool found = false;
    for (int i = 0; i < count && i < NGROUPS_MAX; i++)
        found |= groups[i] == group;
    free(groups);
    return found;
}

static void on_setxattr(fuse_req_t request, fuse_ino_t node, const char *name, const char *value,
                        size_t size, int flags)
{
    struct stat attributes;
    if (strcmp(name, ACL_ACCESS_NAME) == 0 && fs_getattr(fs_of(request), node, &attributes) == 0 &&
        attributes.st_mode & S_ISGID && !caller_is_in_group(request, attributes.st_gid))
        flags |= XATTR_DROP_SETGID;
    reply_result(request, fs_setxattr(fs_of(request), node, name, value, size, flags));
}

static void reply_xattr(fuse_req_t request, ssize_t result, size_t size)
{
    if (result >= 0 && size == 0)
        fuse_reply_xattr(request, result);
    else
        reply_bytes(request, result, protocol_scratch());
}

static void on_getxattr(fuse_req_t request, fuse_ino_t node, const char *name, size_t size)
{
    reply_xattr(request, fs_getxattr(fs_of(request), node, name, protocol_scratch(), size), size);
}

static void on_listxattr(fuse_req_t request, fuse_ino_t node, size_t size)
{
    bool trusted = fuse_req_ctx(request)->uid == 0;
    reply_xattr(request, fs_listxattr(fs_of(request), node, trusted, protocol_scratch(), size),
                size);
}

static void on_removexattr(fuse_req_t request, fuse_ino_t node, const char *name)
{
    reply_result(request, fs_removexattr(fs_of(request), node, name));
}

/* With no flush and no lock operations, the kernel stops sending the one and does the others. */
const struct fuse_lowlevel_ops handlers = {
    .init = on_init,
    .lookup = on_lookup,
    .forget = on_forget,
    .forget_multi = on_forget_multi,
    .getattr = on_getattr,
    .setattr = on_setattr,
    .readlink = on_readlink,
    .mknod = on_mknod,
    .mkdir = on_mkdir,
    .symlink = on_symlink,
    .link = on_link,
    .unlink = on_unlink,
    .rmdir = on_rmdir,
    .rename = on_rename,
    .open = on_open,
    .create = on_create,
    .release = on_release,
    .read = on_read,
    .write = on_write,
    .fsync = on_fsync,
    .fallocate = on_fallocate,
    .lseek = on_lseek,
    .copy_file_range = on_copy_file_range,
    .opendir = on_opendir,
    .readdir = on_readdir,
    .readdirplus = on_readdirplus,
    .fsyncdir = on_fsync,
    .statfs = on_statfs,
    .setxattr = on_setxattr,
    .getxattr = on_getxattr,
    .listxattr = on_listxattr,
    .removexattr = on_removexattr,
};
