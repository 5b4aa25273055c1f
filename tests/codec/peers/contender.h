/* What the benchmark asks of each library that it times. */
#ifndef CONTENDER_H
#define CONTENDER_H

#include "efcodec.h"

#include <stdbool.h>

/* Compute the wanted pieces of a stripe from k present ones. Encoding wants all of the parity. */
struct task {
    enum efc_code code;
    unsigned k;
    unsigned m;
    size_t piece_bytes;
    bool encode;
    const uint8_t *states;
    const char *kernel; /* NULL for each library's own choice */
};

struct contender {
    const char *name;
    /* Does what needs no pieces, untimed. Returns NULL if the library cannot do the task. */
    void *(*prepare)(const struct task *task, size_t *work_bytes);
    void (*run)(void *context, const struct task *task, uint8_t *const *pieces);
    /* Where the last run left a wanted piece. NULL if that is the piece's own buffer. */
    const uint8_t *(*result)(void *context, const struct task *task, unsigned piece);
    void (*release)(void *context);
};

extern const struct contender contender_efcodec, contender_isal, contender_leopard, contender_xor;

/* These load a peer from a shared library and print its version, or exit. */
void isal_load(const char *path);
void leopard_load(const char *path);

/* Zeroed, page-aligned memory to pass to free(). Exits if there is none. */
void *bench_allocate(size_t bytes);

/* Stores the address of a library's function in the function pointer at `function`, or exits. */
void bench_bind(const char *path, const char *name, void *function);

#endif
