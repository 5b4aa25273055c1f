/*
 * Trials: a copy of the machine is struck, recovered, judged and thrown away, while the run goes
 * on untouched. So one long mount is cut short at many points, each with other disks lost.
 */
#ifndef TESTS_SIM_TRIALS_H
#define TESTS_SIM_TRIALS_H

#include "tests/sim/sim.h"

/* A power cut at this instant, which may be inside a backing call. */
void trial_power_cut(struct sim *sim);

/* Holds the status to its word on how many more disks, or a failure domain, may be lost. */
void trial_tolerance(struct sim *sim);

/* Requires the files that a directory had `before` its reshape, and still has, to outlive m disks.
 */
void trial_directory(struct sim *sim, struct tree before, const char *directory, unsigned m);

/* Harms more drives than parity covers. Reads may then give EIO, but never wrong bytes. */
void trial_overdraw(struct sim *sim);

#endif
