/* ISA-L as a contender. Its decode tables are made in advance, outside the timing. */
#include "contender.h"

#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_PIECES = 256, TABLE_BYTES = 32 };

static const char *library;

struct isal {
    void (*encode)(int bytes, int k, int rows, uint8_t *tables, uint8_t **sources,
                   uint8_t **outputs);
    int (*pq_gen)(int count, int bytes, void **pieces);
    uint8_t *tables;
    unsigned sources[MAX_PIECES];
    unsigned outputs[MAX_PIECES];
    unsigned output_count;
};

/* The suffixes of ISA-L's functions for the same instruction set as one of our kernels. */
static const struct level {
    const char *kernel, *loops, *tables;
} levels[] = {
    {"gfni-avx512", "_avx512_gfni", "_gfni"},
    {"gfni-avx2", "_avx2_gfni", "_gfni"},
    {"avx512", "_avx512", "_base"},
    {"avx2", "_avx2", "_base"},
    {"ssse3", "_sse", "_base"},
    {"scalar", "_base", "_base"},
};

void isal_load(const char *path)
{
    const char *(*version)(void);
    bench_bind(path, "isal_get_version_str", &version);
    printf("ISA-L %s\n", version());
    library = path;
}

static void isal_bind(const char *stem, const char *suffix, void *function)
{
    char name[64];
    snprintf(name, sizeof(name), "%s%s", stem, suffix);
    bench_bind(library, name, function);
}

static struct level isal_level(const char *kernel)
{
    for (size_t i = 0; kernel && i < sizeof(levels) / sizeof(*levels); i++) {
        if (strcmp(levels[i].kernel, kernel) == 0)
            return levels[i];
    }
    return (struct level){.loops = "", .tables = ""};
}

/* Writes a row for each output. A decode wants only data, so its rows are those of the inverse. */
static void isal_find_rows(const struct isal *isal, const struct task *task, uint8_t *rows)
{
    static uint8_t generator[MAX_PIECES * MAX_PIECES], square[MAX_PIECES * MAX_PIECES],
        inverse[MAX_PIECES * MAX_PIECES];
    void (*generate)(uint8_t * matrix, int pieces, int k);
    int (*invert)(uint8_t * in, uint8_t * out, int k);
    isal_bind("gf_gen_", task->code == EFC_RAID6 ? "rs_matrix" : "cauchy1_matrix", &generate);
    isal_bind("gf_invert_matrix", "", &invert);
    size_t k = task->k;
    generate(generator, k + task->m, k);
    for (size_t i = 0; i < k; i++)
        memcpy(square + i * k, generator + isal->sources[i] * k, k);
    if (invert(square, inverse, k) != 0)
        errx(1, "ISA-L cannot invert the matrix");
    for (size_t i = 0; i < isal->output_count; i++)
        memcpy(rows + i * k, (task->encode ? generator : inverse) + isal->outputs[i] * k, k);
}

static void *isal_prepare(const struct task *task, size_t *work_bytes)
{
    if (!library || task->code == EFC_FFT)
        return NULL;
    struct isal *isal = bench_allocate(sizeof(*isal));
    for (unsigned i = 0, source_count = 0; i < task->k + task->m; i++) {
        if (task->states[i] == EFC_PRESENT)
            isal->sources[source_count++] = i;
        else if (task->states[i] == EFC_WANTED)
            isal->outputs[isal->output_count++] = i;
    }
    struct level level = isal_level(task->kernel);
    void (*init_tables)(int k, int rows, uint8_t *matrix, uint8_t *tables);
    isal_bind("ec_init_tables", level.tables, &init_tables);
    isal_bind("ec_encode_data", level.loops, &isal->encode);
    if (task->code == EFC_RAID6 && task->encode)
        isal_bind("pq_gen", level.loops, &isal->pq_gen);

    static uint8_t rows[MAX_PIECES * MAX_PIECES];
    isal_find_rows(isal, task, rows);
    *work_bytes = (size_t)task->k * task->m * TABLE_BYTES;
    isal->tables = bench_allocate(*work_bytes);
    init_tables(task->k, isal->output_count, rows, isal->tables);
    return isal;
}

static void isal_run(void *context, const struct task *task, uint8_t *const *pieces)
{
    struct isal *isal = context;
    if (isal->pq_gen) {
        isal->pq_gen(task->k + 2, task->piece_bytes, (void **)pieces);
        return;
    }
    uint8_t *sources[MAX_PIECES], *outputs[MAX_PIECES];
    for (unsigned i = 0; i < task->k; i++)
        sources[i] = pieces[isal->sources[i]];
    for (unsigned i = 0; i < isal->output_count; i++)
        outputs[i] = pieces[isal->outputs[i]];
    isal->encode(task->piece_bytes, task->k, isal->output_count, isal->tables, sources, outputs);
}

static void isal_release(void *context)
{
    struct isal *isal = context;
    free(isal->tables);
    free(isal);
}

const struct contender contender_isal = {"ISA-L", isal_prepare, isal_run, NULL, isal_release};
