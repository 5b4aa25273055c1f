/*
 * Times efcodec beside a peer and an xor-only loop. They take turns on the same buffers, and each
 * figure is the median of the rounds. Every library's output is checked before it is timed.
 */
#include "../random.h"
#include "contender.h"

#include <err.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <xxhash.h>

enum { MAX_ROUNDS = 99 };
enum { OURS, PEER, LIMIT, ENTRIES };
enum operation { ENCODE, DECODE, MIXED, OPERATIONS };

static const char *const operation_names[] = {"encode", "decode", "mixed"};
static const char *const code_names[] = {
    [EFC_CAUCHY] = "cauchy", [EFC_RAID6] = "raid6", [EFC_FFT] = "fft"};

static const char usage[] =
    "usage: codec-peers [--isal LIBRARY] [--leopard LIBRARY] [--kernel NAME] [--rounds N]\n"
    "                   [--turn-ms N] [--only encode|decode|mixed] CODE:K+M:BYTES[:STRIPES]...\n"
    "decode loses m data pieces; mixed loses any m pieces and recovers the data among them.\n"
    "Many STRIPES are coded in turn, to take the work out of the cache.";

struct options {
    const char *kernel;
    const char *only;
    unsigned rounds;
    unsigned turn_ms;
};

struct workload {
    const char *label;
    struct task task;
    unsigned stripes;
    uint8_t *memory;
    uint8_t **pieces;
    uint8_t *states;
    uint64_t *hashes; /* of the first stripe's pieces */
};

struct entry {
    const struct contender *contender;
    void *context; /* NULL if it does not take part */
    size_t work_bytes;
    double rates[MAX_ROUNDS];
};

static double now_seconds(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec * 1e-9;
}

static int compare_doubles(const void *a, const void *b)
{
    double x = *(const double *)a, y = *(const double *)b;
    return (x > y) - (x < y);
}

static double median(double *values, unsigned count)
{
    qsort(values, count, sizeof(*values), compare_doubles);
    return values[count / 2];
}

static void workload_parse(struct workload *load, const char *label)
{
    struct task *task = &load->task;
    char name[8];
    *load = (struct workload){.label = label, .stripes = 1};
    int fields = sscanf(label, "%7[^:]:%5u+%5u:%10zu:%6u", name, &task->k, &task->m,
                        &task->piece_bytes, &load->stripes);
    if (fields < 4 || !task->k || !task->m || !task->piece_bytes || !load->stripes)
        errx(2, "\"%s\" is not CODE:K+M:BYTES[:STRIPES]", label);
    while (strcmp(name, code_names[task->code]) != 0) {
        if (task->code++ == EFC_FFT)
            errx(2, "there is no code \"%s\"", name);
    }
}

/* Fills the stripes with random data and its parity. */
static void workload_fill(struct workload *load)
{
    struct task *task = &load->task;
    size_t count = task->k + task->m, work_bytes;
    load->memory = bench_allocate(load->stripes * count * task->piece_bytes);
    load->pieces = bench_allocate(load->stripes * count * sizeof(*load->pieces));
    load->hashes = bench_allocate(count * sizeof(*load->hashes));
    task->states = load->states = bench_allocate(count);
    for (size_t i = 0; i < load->stripes * count; i++)
        load->pieces[i] = load->memory + i * task->piece_bytes;

    uint64_t seed = 1;
    task->encode = true;
    void *context = contender_efcodec.prepare(task, &work_bytes);
    for (size_t stripe = 0; stripe < load->stripes; stripe++) {
        random_fill(&seed, load->pieces[stripe * count], task->k * task->piece_bytes);
        contender_efcodec.run(context, task, load->pieces + stripe * count);
    }
    contender_efcodec.release(context);
    for (size_t i = 0; i < count; i++)
        load->hashes[i] = XXH64(load->pieces[i], task->piece_bytes, 0);
}

static void workload_lose(struct workload *load, enum operation operation)
{
    unsigned k = load->task.k, m = load->task.m;
    load->task.encode = operation == ENCODE;
    memset(load->states, EFC_PRESENT, k + m);
    if (operation == ENCODE) {
        memset(load->states + k, EFC_WANTED, m);
        return;
    }
    uint64_t seed = 2;
    for (unsigned lost = 0; lost < m;) {
        bool data = lost == 0 || (operation == DECODE && lost < k);
        unsigned piece = random_below(&seed, data ? k : k + m);
        lost += load->states[piece] == EFC_PRESENT;
        load->states[piece] = piece < k ? EFC_WANTED : EFC_ABSENT;
    }
}

static void entry_check(const struct entry *entry, const struct workload *load)
{
    const struct task *task = &load->task;
    const struct contender *contender = entry->contender;
    for (unsigned i = 0; i < task->k + task->m; i++) {
        if (task->states[i] == EFC_WANTED && !contender->result)
            memset(load->pieces[i], 0, task->piece_bytes);
    }
    contender->run(entry->context, task, load->pieces);
    for (unsigned i = 0; i < task->k + task->m; i++) {
        if (task->states[i] != EFC_WANTED)
            continue;
        const uint8_t *result =
            contender->result ? contender->result(entry->context, task, i) : load->pieces[i];
        if (XXH64(result, task->piece_bytes, 0) != load->hashes[i])
            errx(1, "%s: %s got piece %u wrong", load->label, contender->name, i);
    }
}

/* Returns GB/s of data. The clock is read about once every 4 MiB, so that it costs nothing. */
static double entry_take_turn(const struct entry *entry, const struct workload *load,
                              unsigned turn_ms)
{
    const struct task *task = &load->task;
    size_t stripe_bytes = task->k * task->piece_bytes, runs = 0;
    size_t batch = 1 + (4 << 20) / (stripe_bytes * load->stripes);
    double start = now_seconds(), elapsed;
    do {
        for (size_t i = 0; i < batch; i++) {
            for (size_t stripe = 0; stripe < load->stripes; stripe++, runs++)
                entry->contender->run(entry->context, task,
                                      load->pieces + stripe * (task->k + task->m));
        }
        elapsed = now_seconds() - start;
    } while (elapsed * 1000 < turn_ms);
    return (double)(runs * stripe_bytes) / elapsed / 1e9;
}

static void entries_print(struct entry *entries, unsigned rounds)
{
    double ratios[MAX_ROUNDS];
    for (unsigned round = 0; entries[PEER].context && round < rounds; round++)
        ratios[round] = entries[OURS].rates[round] / entries[PEER].rates[round];
    for (struct entry *entry = entries; entry < entries + ENTRIES; entry++) {
        if (!entry->context)
            continue;
        printf("  %s %6.2f GB/s", entry->contender->name, median(entry->rates, rounds));
        if (entry->work_bytes)
            printf(" (%zu KiB)", (entry->work_bytes + 1023) / 1024);
    }
    if (entries[PEER].context)
        printf("  ratio %.2f", median(ratios, rounds));
    putchar('\n');
    fflush(stdout);
}

static void workload_measure(const struct workload *load, const struct options *options)
{
    struct entry entries[ENTRIES] = {
        [OURS] = {.contender = &contender_efcodec},
        [PEER] = {.contender = load->task.code == EFC_FFT ? &contender_leopard : &contender_isal},
        [LIMIT] = {.contender = &contender_xor},
    };
    for (unsigned i = 0; i < ENTRIES; i++) {
        entries[i].context = entries[i].contender->prepare(&load->task, &entries[i].work_bytes);
        if (entries[i].context && i != LIMIT)
            entry_check(&entries[i], load);
    }
    /* Backwards, so that the last turn repairs what the xor loop wrote. */
    for (unsigned round = 0; round < options->rounds; round++) {
        for (unsigned i = ENTRIES; i-- > 0;) {
            if (entries[i].context)
                entries[i].rates[round] = entry_take_turn(&entries[i], load, options->turn_ms);
        }
    }
    entries_print(entries, options->rounds);
    for (unsigned i = 0; i < ENTRIES; i++) {
        if (entries[i].context)
            entries[i].contender->release(entries[i].context);
    }
}

static void workload_run(const char *label, const struct options *options)
{
    struct workload load;
    workload_parse(&load, label);
    load.task.kernel = options->kernel;
    workload_fill(&load);
    for (enum operation operation = 0; operation < OPERATIONS; operation++) {
        if (options->only ? strcmp(options->only, operation_names[operation]) != 0
                          : operation == MIXED && load.task.code != EFC_FFT)
            continue;
        printf("%-26s %-6s", label, operation_names[operation]);
        workload_lose(&load, operation);
        workload_measure(&load, options);
    }
    free(load.hashes);
    free(load.states);
    free(load.pieces);
    free(load.memory);
}

static void options_parse(struct options *options, int argc, char **argv)
{
    static const struct option known[] = {
        {"isal", required_argument, NULL, 'i'},
        {"leopard", required_argument, NULL, 'l'},
        {"kernel", required_argument, NULL, 'k'},
        {"rounds", required_argument, NULL, 'r'},
        {"turn-ms", required_argument, NULL, 't'},
        {"only", required_argument, NULL, 'o'},
        {0},
    };
    for (int option; (option = getopt_long(argc, argv, "", known, NULL)) != -1;) {
        if (option == 'i')
            isal_load(optarg);
        else if (option == 'l')
            leopard_load(optarg);
        else if (option == 'k')
            options->kernel = optarg;
        else if (option == 'r')
            options->rounds = strtoul(optarg, NULL, 10);
        else if (option == 't')
            options->turn_ms = strtoul(optarg, NULL, 10);
        else if (option == 'o')
            options->only = optarg;
        else
            errx(2, "%s", usage);
    }
    if (optind == argc || options->rounds < 1 || options->rounds > MAX_ROUNDS)
        errx(2, "%s", usage);
}

int main(int argc, char **argv)
{
    struct options options = {.rounds = 5, .turn_ms = 100};
    options_parse(&options, argc, argv);
    printf("efcodec with %s; scratch memory in brackets\n",
           options.kernel ? options.kernel : efc_kernel_available(0));
    for (int i = optind; i < argc; i++)
        workload_run(argv[i], &options);
    return 0;
}
