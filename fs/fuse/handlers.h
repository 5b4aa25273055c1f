/* The FUSE operations. Each decodes a request, calls the core, and replies once. */
#ifndef FS_FUSE_HANDLERS_H
#define FS_FUSE_HANDLERS_H

#define FUSE_USE_VERSION 314

#include "fs/fs.h"

#include <fuse_lowlevel.h>

/* libfuse's user data. */
struct mount {
    struct fs *fs;
    struct fuse_session *fuse;
    struct handles *handles;
};

extern const struct fuse_lowlevel_ops handlers;

#endif
