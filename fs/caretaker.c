/*
 * Three threads, so that none waits for another's slow work: one commits, one cleans and watches
 * the disks, and one runs jobs. On an idle pool they only look at memory.
 */
#include "fs/caretaker.h"

#include "fs/job.h"
#include "fs/mover.h"
#include "fs/orphan.h"
#include "fs/snapshot.h"
#include "fs/sync.h"
#include "store/thread.h"

#include <errno.h>
#include <stdlib.h>

enum {
    TICK_MS = 200,
    DIRTY_TICKS = 4, /* with the tick in which a change is noticed, less than a second */
    IDLE_MS = 2000,
    DUTIES = 3,
};

struct duty {
    struct caretaker *caretaker;
    bool (*perform)(struct caretaker *caretaker); /* true to be called again at once */
    pthread_t thread;
};

struct caretaker {
    struct fs *fs;
    pthread_mutex_t lock;
    pthread_cond_t wake;
    atomic_bool stopping;
    struct duty duties[DUTIES];
    unsigned dirty_ticks;
    uint64_t signature, changes, changed_ms;
    bool tidy; /* nothing was worth cleaning, and nothing has changed since */
};

static int collect_garbage(struct fs *fs)
{
    int error = orphan_reap_all(fs);
    if (!error)
        error = snapshot_sweep(fs);
    return error ? error : mover_restore_shorted(fs);
}

static bool commit_when_due(struct caretaker *caretaker)
{
    caretaker->dirty_ticks = sync_is_due(caretaker->fs) ? caretaker->dirty_ticks + 1 : 0;
    if (caretaker->dirty_ticks >= DIRTY_TICKS) {
        caretaker->dirty_ticks = 0;
        fs_commit(caretaker->fs); /* a failure is met again by the next write or fsync */
    }
    return false;
}

static void watch_state(struct caretaker *caretaker)
{
    const struct fs *fs = caretaker->fs;
    uint64_t signature = store_health_signature(fs->store);
    if (signature == caretaker->signature)
        return;
    caretaker->signature = signature;
    caretaker->tidy = false;
    if (fs->options.state_changed)
        fs->options.state_changed(fs->options.context);
}

static bool keep_moving(void *context, uint64_t bytes)
{
    (void)bytes;
    return !((struct caretaker *)context)->stopping;
}

static bool is_idle(struct caretaker *caretaker)
{
    struct fs *fs = caretaker->fs;
    fs_lock(fs);
    uint64_t changes = fs->changes + fs->catalog.settings.file_count;
    fs_unlock(fs, 0);
    if (changes != caretaker->changes) {
        caretaker->changes = changes;
        caretaker->changed_ms = fs_now_ms(fs);
        caretaker->tidy = false;
    }
    return fs_now_ms(fs) - caretaker->changed_ms >= IDLE_MS;
}

static bool tend(struct caretaker *caretaker)
{
    struct fs *fs = caretaker->fs;
    store_tend(fs->store);
    watch_state(caretaker);
    bool idle = is_idle(caretaker);
    if (store_writable(fs->store) || collect_garbage(fs) || caretaker->tidy)
        return false;
    int result = mover_clean(fs, idle ? CLEAN_IDLE : CLEAN_BUSY, keep_moving, caretaker);
    caretaker->tidy = idle && result <= 0 && !sync_is_due(fs);
    return result > 0;
}

static bool run_jobs(struct caretaker *caretaker)
{
    jobs_resume(caretaker->fs);
    return false;
}

static void *serve(void *argument)
{
    const struct duty *duty = argument;
    struct caretaker *caretaker = duty->caretaker;
    while (!caretaker->stopping) {
        bool again = duty->perform(caretaker);
        pthread_mutex_lock(&caretaker->lock);
        if (!again && !caretaker->stopping)
            thread_wait_ms(&caretaker->wake, &caretaker->lock, TICK_MS);
        pthread_mutex_unlock(&caretaker->lock);
    }
    return NULL;
}

struct caretaker *caretaker_start(struct fs *fs)
{
    static bool (*const performers[DUTIES])(struct caretaker *) = {commit_when_due, tend, run_jobs};
    struct caretaker *caretaker = memory_zeroed(sizeof *caretaker);
    caretaker->fs = fs;
    caretaker->signature = store_health_signature(fs->store);
    pthread_mutex_init(&caretaker->lock, NULL);
    thread_condition_init(&caretaker->wake);
    for (unsigned i = 0; i < DUTIES; i++) {
        caretaker->duties[i] = (struct duty){.caretaker = caretaker, .perform = performers[i]};
        caretaker->duties[i].thread = thread_start("caretaker", serve, &caretaker->duties[i]);
    }
    return caretaker;
}

void caretaker_stop(struct caretaker *caretaker)
{
    pthread_mutex_lock(&caretaker->lock);
    caretaker->stopping = true;
    pthread_cond_broadcast(&caretaker->wake);
    pthread_mutex_unlock(&caretaker->lock);
    for (unsigned i = 0; i < DUTIES; i++)
        pthread_join(caretaker->duties[i].thread, NULL);
    pthread_cond_destroy(&caretaker->wake);
    pthread_mutex_destroy(&caretaker->lock);
    free(caretaker);
}

/* A victim's files may have a layout of their own, for which there turns out to be no room. */
static int clean_if_room(struct fs *fs)
{
    int result = mover_clean(fs, CLEAN_IDLE, NULL, NULL);
    return result == -ENOSPC ? 0 : result;
}

int fs_tend(struct fs *fs)
{
    store_tend(fs->store);
    if (!fs->writable)
        return 0;
    int result = store_writable(fs->store);
    if (!result)
        result = collect_garbage(fs);
    if (!result)
        result = jobs_resume(fs);
    if (!result)
        result = clean_if_room(fs);
    int error = result < 0 ? result : fs_commit(fs);
    return error ? error : result;
}
