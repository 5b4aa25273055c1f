/* Leopard-RS as a contender. It leaves its results in its work buffers, and they are not copied. */
#include "contender.h"

#include <err.h>
#include <stdio.h>
#include <stdlib.h>

enum { INTERFACE_VERSION = 2 };

static struct {
    int (*init)(int version);
    unsigned (*encode_work_count)(unsigned k, unsigned m);
    unsigned (*decode_work_count)(unsigned k, unsigned m);
    int (*encode)(uint64_t bytes, unsigned k, unsigned m, unsigned work_count, uint8_t *const *data,
                  uint8_t **work);
    int (*decode)(uint64_t bytes, unsigned k, unsigned m, unsigned work_count, uint8_t *const *data,
                  uint8_t *const *parity, uint8_t **work);
} leo;

struct leopard {
    unsigned work_count;
    uint8_t *memory;
    uint8_t **work;
    uint8_t **present;
};

void leopard_load(const char *path)
{
    bench_bind(path, "leo_init_", &leo.init);
    bench_bind(path, "leo_encode_work_count", &leo.encode_work_count);
    bench_bind(path, "leo_decode_work_count", &leo.decode_work_count);
    bench_bind(path, "leo_encode", &leo.encode);
    bench_bind(path, "leo_decode", &leo.decode);
    if (leo.init(INTERFACE_VERSION) != 0)
        errx(1, "%s is not version %d of Leopard-RS", path, INTERFACE_VERSION);
    printf("Leopard-RS version %d\n", INTERFACE_VERSION);
}

static void *leopard_prepare(const struct task *task, size_t *work_bytes)
{
    if (!leo.init || task->code != EFC_FFT)
        return NULL;
    struct leopard *leopard = bench_allocate(sizeof(*leopard));
    unsigned count =
        (task->encode ? leo.encode_work_count : leo.decode_work_count)(task->k, task->m);
    leopard->work_count = count;
    leopard->memory = bench_allocate(count * task->piece_bytes);
    leopard->work = bench_allocate(count * sizeof(uint8_t *));
    leopard->present = bench_allocate((task->k + task->m) * sizeof(uint8_t *));
    for (unsigned i = 0; i < count; i++)
        leopard->work[i] = leopard->memory + i * task->piece_bytes;
    /* The buffers that end up holding results are not scratch memory. */
    for (unsigned i = 0; i < task->k + task->m; i++)
        count -= task->states[i] == EFC_WANTED;
    *work_bytes = count * task->piece_bytes;
    return leopard;
}

static void leopard_run(void *context, const struct task *task, uint8_t *const *pieces)
{
    struct leopard *leopard = context;
    for (unsigned i = 0; i < task->k + task->m; i++)
        leopard->present[i] = task->states[i] == EFC_PRESENT ? pieces[i] : NULL;
    int error = task->encode
                    ? leo.encode(task->piece_bytes, task->k, task->m, leopard->work_count, pieces,
                                 leopard->work)
                    : leo.decode(task->piece_bytes, task->k, task->m, leopard->work_count,
                                 leopard->present, leopard->present + task->k, leopard->work);
    if (error)
        errx(1, "Leopard-RS failed with %d", error);
}

static const uint8_t *leopard_result(void *context, const struct task *task, unsigned piece)
{
    struct leopard *leopard = context;
    return leopard->work[task->encode ? piece - task->k : piece];
}

static void leopard_release(void *context)
{
    struct leopard *leopard = context;
    free(leopard->present);
    free(leopard->work);
    free(leopard->memory);
    free(leopard);
}

const struct contender contender_leopard = {"Leopard", leopard_prepare, leopard_run, leopard_result,
                                            leopard_release};
