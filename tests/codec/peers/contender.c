/* Memory and dynamic loading for the contenders, and efcodec's own entry. */
#include "contender.h"

#include <dlfcn.h>
#include <err.h>
#include <stdlib.h>
#include <string.h>

void *bench_allocate(size_t bytes)
{
    void *memory = aligned_alloc(4096, (bytes + 4095) / 4096 * 4096);
    if (!memory)
        err(1, "cannot allocate %zu bytes", bytes);
    return memset(memory, 0, bytes);
}

void bench_bind(const char *path, const char *name, void *function)
{
    void *library = dlopen(path, RTLD_NOW);
    void *address = library ? dlsym(library, name) : NULL;
    if (!address)
        errx(1, "%s", dlerror());
    memcpy(function, &address, sizeof(address));
}

struct ours {
    struct efc_codec *codec;
    void *work;
};

static void *ours_prepare(const struct task *task, size_t *work_bytes)
{
    struct ours *ours = bench_allocate(sizeof(*ours));
    int error = efc_create(&ours->codec, task->code, task->k, task->m, task->kernel);
    if (error)
        errx(1, "cannot make a codec for %u+%u: %s", task->k, task->m, strerror(-error));
    *work_bytes = efc_work_bytes(ours->codec);
    ours->work = bench_allocate(*work_bytes);
    return ours;
}

static void ours_run(void *context, const struct task *task, uint8_t *const *pieces)
{
    struct ours *ours = context;
    int error = task->encode ? efc_encode(ours->codec, pieces, task->piece_bytes, ours->work)
                             : efc_reconstruct(ours->codec, pieces, task->states, task->piece_bytes,
                                               ours->work);
    if (error)
        errx(1, "cannot code pieces of %zu bytes: %s", task->piece_bytes, strerror(-error));
}

static void ours_release(void *context)
{
    struct ours *ours = context;
    efc_destroy(ours->codec);
    free(ours->work);
    free(ours);
}

const struct contender contender_efcodec = {"efcodec", ours_prepare, ours_run, NULL, ours_release};
