// One visit to each spin and factor. It finishes a stage and begins the next, as store.rs does on
// the CPU. The point of a stage is stored, so that a stage reads each register only once.

#define REGISTERS 7
#define MEASURES 3

// A mix is a double8: the weight of each register, and for a measure that of the stage's result.
#define PARAMETERS \
    global const Batch *batches, global double *exchange, global double *y, global double *point, \
    global double *r0, global double *r1, global double *r2, global double *r3, global double *r4, \
    global double *r5, global double *r6, global const double *weights, global double *terms, \
    global uint *worst, uint spin_count, uint is_even, uint into, double gain, double8 base, \
    uint spin_measures, uint factor_measures, double8 first, double8 second, double8 third, \
    double8 commit, double jitter, uint has_next, double8 next

#define ARGUMENTS \
    batches, exchange, y, point, r0, r1, r2, r3, r4, r5, r6, weights, terms, worst, spin_count, is_even, \
    into, gain, base, spin_measures, factor_measures, first, second, third, commit, jitter, has_next, next

// Indexing an array would move it out of a GPU's registers, so these choose instead.
#define CHOOSE(j, x) (j == 0 ? x##0 : j == 1 ? x##1 : j == 2 ? x##2 : j == 3 ? x##3 : j == 4 ? x##4 : j == 5 ? x##5 : x##6)

// The variable `v` of this job in a vector.
#define AT(vector, v) (vector)[start + WIDE * (ulong)(v)]

// Makes `sums` the mix of the registers.
INLINE void add_up(double8 mix, ulong start, uint size, ROOM sums, PARAMETERS) {
    EACH(v, size) sums[v] = 0;
#pragma unroll 1
    for (uint j = 0; j < REGISTERS; j++) {
        double weight = CHOOSE(j, mix.s);
        global const double *values = CHOOSE(j, r);
        if (weight != 0) EACH(v, size) sums[v] += weight * AT(values, v);
    }
}

// The high halves of positive doubles are ordered as the doubles are, and every device has an atomic
// maximum of such words. They keep six digits, and are rounded up.
INLINE void raise_to(double size, global uint *highest) {
    uint word = (as_ulong(size) + UINT_MAX) >> 32;
    if (word > *highest) atomic_max(highest, word);
}

// 1 or -1, scattered over the variables.
INLINE double random_sign(ulong place) {
    ulong bits = (place + 1) * 0x9e3779b97f4a7c15UL;
    return (bits ^ bits >> 29) * 0xbf58476d1ce4e5b9UL >> 63 ? -1 : 1;
}

// A visit has these steps, any of which may be left out. Each fills the room, evaluates one formula,
// and stores what that gives. As a loop, they leave a team one place with barriers. With more places,
// PoCL takes minutes to compile it.
enum Step { SLOPE, FIRST_NORM, MESSAGE = FIRST_NORM + MEASURES };

// A spin has order 0 here. `start` is where the job's variables start in a vector.
#define VISIT Job job, uint order, uint size, ulong start, ROOM table, ROOM result, ROOM cells, PARAMETERS
#define VISITED job, order, size, start, table, result, cells, ARGUMENTS

#define SPIN_CELLS ((global double2 *)exchange)[job.member]

INLINE void read_point_and_rates(VISIT) {
    EACH(v, size) table[v] = AT(point, v);
    // In an even solution, the rates of a down spin are those of an up one. See evenness.rs.
    EACH(k, order) {
        double4 rates = *cells_of(job, order, k, exchange);
        vstore4(is_even ? rates.xyyx : rates, k, cells);
    }
    if (order == 0) vstore2(is_even ? SPIN_CELLS.xx : SPIN_CELLS, 0, cells);
}

INLINE void conclude_stage(VISIT) {
    add_up(base, start, size, table, ARGUMENTS);
    EACH(v, size) result[v] = gain * result[v] + table[v];
}

INLINE void form_measure(uint measure, VISIT) {
    double8 mix = measure == 0 ? first : measure == 1 ? second : third;
    add_up(mix, start, size, table, ARGUMENTS);
    if (mix.s7 != 0) EACH(v, size) table[v] += mix.s7 * result[v];
}

INLINE void report_norm(uint measure, VISIT) {
    EACH(once, 1) {
        double error = isnan(cells[2]) ? INFINITY : cells[0];
        raise_to(error, worst + 3 * measure + (order == 0));
        raise_to(isnan(cells[2]) ? INFINITY : cells[1], worst + 3 * measure + 2);
        if (order == 0) terms[(ulong)measure * spin_count + job.member] = weights[job.member] * error;
    }
}

// Stores the stage's result, adds the commit to the solution, and forms the next point.
INLINE void advance(VISIT) {
    if (into < REGISTERS) {
        global double *values = CHOOSE(into, r);
        EACH(v, size) AT(values, v) = result[v];
    }
    if (any(commit != 0)) {
        add_up(commit, start, size, table, ARGUMENTS);
        EACH(v, size) AT(y, v) = (AT(y, v) + table[v]) * (1 + jitter * random_sign(start + WIDE * v));
    }
    if (has_next) {
        add_up(next, start, size, table, ARGUMENTS);
        // In one loop, each read would have to wait for the write before it.
        EACH(v, size) table[v] += AT(y, v);
        EACH(v, size) AT(point, v) = table[v];
    }
}

INLINE void publish(VISIT) {
    EACH(k, order) *cells_of(job, order, k, exchange) = vload4(k, cells);
    if (order == 0) SPIN_CELLS = vload2(0, cells);
}

#if IN_TEAMS
#define FORMULAS global const uint *
#else
#define FORMULAS uint
#endif

// `formulas` are the tapes, or the number of a printed shape.
INLINE void visit(Job job, uint order, uint size, FORMULAS formulas, ROOM room, PARAMETERS) {
    ulong start = job.batch->first_value + job.block * WIDE * size + job.lane;
    ROOM table = room;
    ROOM result = room + size;
    ROOM cells = room + 2 * size;
    uint measures = order == 0 ? spin_measures : factor_measures;
    uint steps = (into < REGISTERS) << SLOPE | measures << FIRST_NORM | has_next << MESSAGE;
#pragma unroll 1
    for (uint step = SLOPE; step <= MESSAGE; step++) {
        bool is_taken = steps >> step & 1;
        if (step == MESSAGE) advance(VISITED);
        else if (is_taken && step == SLOPE) read_point_and_rates(VISITED);
        else if (is_taken) form_measure(step - FIRST_NORM, VISITED);
#if IN_TEAMS
        ulong tape = step == SLOPE ? job.batch->slope : step == MESSAGE ? job.batch->message : job.batch->norm;
        interpret(formulas + tape, is_taken, room);
#else
        if (is_taken && step == SLOPE) printed_slope(formulas, room);
        else if (is_taken && step == MESSAGE) printed_message(formulas, room);
        else if (is_taken) printed_norm(formulas, room);
#endif
        if (is_taken && step == SLOPE) conclude_stage(VISITED);
        else if (is_taken && step == MESSAGE) publish(VISITED);
        else if (is_taken) report_norm(step - FIRST_NORM, VISITED);
    }
}

#if IN_TEAMS

kernel void sweep(PARAMETERS, TEAM_PARAMETERS) {
    ROOM room = rooms + room_starts[get_group_id(0)];
    for (uint turn = get_group_id(0); turn < job_count; turn += get_num_groups(0)) {
        Job job = job_of(jobs[turn], batches);
        visit(job, job.batch->order, job.batch->size, tapes, room, ARGUMENTS);
        barrier(CLK_GLOBAL_MEM_FENCE);
    }
}

#else

#define SHAPE(number, order, size) \
    case number: { \
        double room[2 * size + 4 * order + 4]; \
        visit(job, order, size, number, room, ARGUMENTS); \
        break; \
    }

kernel void sweep(PARAMETERS) {
    Job job = job_of(get_global_id(0), batches);
    if (job.member < job.batch->count) switch (job.batch->printed) { PRINTED_SHAPES }
}

#endif
