/* A table with an entry for each file that has such a handle. */
#include "fs/fuse/handles.h"

#include "store/memory.h"

#include <pthread.h>
#include <stdlib.h>
#include <uthash.h>

struct open_file {
    node_id node;
    unsigned count;
    UT_hash_handle hh;
};

struct handles {
    pthread_mutex_t lock;
    struct open_file *files;
};

struct handles *handles_create(void)
{
    struct handles *handles = memory_zeroed(sizeof *handles);
    pthread_mutex_init(&handles->lock, NULL);
    return handles;
}

void handles_free(struct handles *handles)
{
    struct open_file *file = handles->files;
    HASH_CLEAR(hh, handles->files);
    while (file) {
        struct open_file *next = file->hh.next;
        free(file);
        file = next;
    }
    pthread_mutex_destroy(&handles->lock);
    free(handles);
}

unsigned handles_count(struct handles *handles, node_id node, int step)
{
    struct open_file *file;
    pthread_mutex_lock(&handles->lock);
    HASH_FIND(hh, handles->files, &node, sizeof node, file);
    if (!file && step > 0) {
        file = memory_zeroed(sizeof *file);
        file->node = node;
        HASH_ADD(hh, handles->files, node, sizeof file->node, file);
    }
    unsigned count = file ? file->count += step : 0;
    if (file && count == 0) {
        HASH_DELETE(hh, handles->files, file);
        free(file);
    }
    pthread_mutex_unlock(&handles->lock);
    return count;
}
