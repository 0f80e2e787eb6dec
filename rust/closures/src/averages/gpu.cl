// Replaces the messages to the spins by their mean rates. A job is a lane of a block: one spin, taken
// to be up or to be down. links.rs says how a link leads to a cell, and gpu.rs what a room holds.

typedef struct {
    uint formula, degree, size, width, links, table;
} Block;

#define PARAMETERS \
    global double *exchange, uint cell_count, global const Block *blocks, uint block_count, \
    global const uint *all_links, global const double *numbers

typedef struct {
    global double *exchange;
    // A link beyond these cells stands for a spin or an edge that the lane lacks.
    uint cell_count;
    // Those of the spin and then of each edge, `width` apart.
    global const uint *links;
    // The spin's rate at each index, `2 * width` apart.
    global const double *table;
    uint width, down;
} Spin;

INLINE Spin spin_of(uint lane, Block block, PARAMETERS) {
    uint down = lane >= block.width;
    global const uint *links = all_links + block.links + lane - down * block.width;
    return (Spin){exchange, cell_count, links, numbers + block.table + lane, block.width, down};
}

#define SPIN_OF(lane, block) spin_of(lane, block, exchange, cell_count, blocks, block_count, all_links, numbers)

INLINE void gather(Spin spin, uint degree, uint size, ROOM room) {
    EACH(k, degree) {
        uint link = spin.links[(k + 1) * spin.width];
        room[k] = link < spin.cell_count ? spin.exchange[link ^ (2 * spin.down + 1)] : 0;
    }
    EACH(index, size) room[3 * degree + 1 + index] = spin.table[2 * spin.width * index];
}

INLINE void scatter(Spin spin, uint degree, ROOM room) {
    EACH(k, degree) {
        uint link = spin.links[(k + 1) * spin.width];
        double2 rates = (double2)(room[degree + 2 * k], room[degree + 2 * k + 1]);
        // A class of spins may list an edge several times. One write keeps the result reproducible.
        if (link < spin.cell_count && link != spin.links[k * spin.width])
            ((global double2 *)spin.exchange)[link / 2 ^ spin.down] = link & 1 ? rates.yx : rates;
    }
    EACH(once, 1) if (spin.links[0] < spin.cell_count) spin.exchange[spin.links[0] + spin.down] = room[3 * degree];
}

#if IN_TEAMS

kernel void average(PARAMETERS, TEAM_PARAMETERS) {
    ROOM room = rooms + room_starts[get_group_id(0)];
    for (uint turn = get_group_id(0); turn < job_count; turn += get_num_groups(0)) {
        Block block = blocks[jobs[turn] / WIDE];
        Spin spin = SPIN_OF(jobs[turn] % WIDE, block);
        gather(spin, block.degree, block.size, room);
        interpret(tapes + block.formula, true, room);
        scatter(spin, block.degree, room);
        barrier(CLK_GLOBAL_MEM_FENCE);
    }
}

#else

#define GRID(number, degree, size) \
    case number: { \
        double room[3 * degree + 1 + size]; \
        gather(spin, degree, size, room); \
        average_##number(room); \
        scatter(spin, degree, room); \
        break; \
    }

kernel void average(PARAMETERS) {
    uint job = get_global_id(0);
    if (job / WIDE >= block_count) return;
    Block block = blocks[job / WIDE];
    if (job % WIDE >= 2 * block.width) return;
    Spin spin = SPIN_OF(job % WIDE, block);
    switch (block.formula) { PRINTED_GRIDS }
}

#endif
