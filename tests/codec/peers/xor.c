/* The limit: a loop that reads and writes the same pieces as a matrix code, but only xors them. */
#include "contender.h"

#include <stdlib.h>

#ifdef __x86_64__
#define WIDEST_VECTORS __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define WIDEST_VECTORS
#endif

enum { MAX_PIECES = 256, STEP_BYTES = 128, PREFETCH_BYTES = 256 };

typedef uint64_t line __attribute__((vector_size(64), may_alias));

struct xor_pieces {
    const uint8_t *sources[MAX_PIECES];
    uint8_t *outputs[MAX_PIECES];
    unsigned source_count;
    unsigned output_count;
};

WIDEST_VECTORS static void xor_loop(const struct xor_pieces *pieces, size_t piece_bytes)
{
    unsigned source_count = pieces->source_count, output_count = pieces->output_count;
    for (size_t offset = 0; offset < piece_bytes; offset += STEP_BYTES) {
        line first = {0}, second = {0};
        for (unsigned i = 0; i < source_count; i++) {
            const line *in = (const line *)(pieces->sources[i] + offset);
            __builtin_prefetch(in + PREFETCH_BYTES / sizeof(line));
            __builtin_prefetch(in + PREFETCH_BYTES / sizeof(line) + 1);
            first ^= in[0];
            second ^= in[1];
        }
        for (unsigned i = 0; i < output_count; i++) {
            line *out = (line *)(pieces->outputs[i] + offset);
            out[0] = first;
            out[1] = second;
        }
    }
}

static void *xor_prepare(const struct task *task, size_t *work_bytes)
{
    *work_bytes = 0;
    if (task->code == EFC_FFT || task->piece_bytes % STEP_BYTES != 0)
        return NULL;
    return bench_allocate(sizeof(struct xor_pieces));
}

static void xor_run(void *context, const struct task *task, uint8_t *const *pieces)
{
    struct xor_pieces *sorted = context;
    sorted->source_count = sorted->output_count = 0;
    for (unsigned i = 0; i < task->k + task->m; i++) {
        if (task->states[i] == EFC_PRESENT)
            sorted->sources[sorted->source_count++] = pieces[i];
        else if (task->states[i] == EFC_WANTED)
            sorted->outputs[sorted->output_count++] = pieces[i];
    }
    xor_loop(sorted, task->piece_bytes);
}

const struct contender contender_xor = {"xor", xor_prepare, xor_run, NULL, free};
