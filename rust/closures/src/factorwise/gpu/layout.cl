// Where a job's numbers lie. See mod.rs for batches, and formulas.rs for what a room holds.

typedef struct {
    ulong first_job, count, order, size, first_value, first_cell, first_literal, is_clause;
    // The number of a printed shape, or the starts of three tapes.
    ulong printed, slope, message, norm;
} Batch;

typedef struct {
    global const Batch *batch;
    ulong member, block, lane;
} Job;

// The last batch has no members, and starts past all jobs.
INLINE Job job_of(ulong number, global const Batch *batch) {
    while (number >= batch[1].first_job) batch++;
    ulong member = number - batch->first_job;
    return (Job){batch, member, member / WIDE, member % WIDE};
}

// The four cells of position `k` of a factor.
INLINE global double4 *cells_of(Job job, uint order, uint k, global double *exchange) {
    return (global double4 *)(exchange + job.batch->first_cell) + (job.block * order + k) * WIDE + job.lane;
}
