// The kernels that are the same for every model.

// Each job's energy, from the cells that the spins and factors have published. A spin's is left to
// the host.
kernel void energies(global const Batch *batches, global double *exchange, global const uint *literals,
                     global const double *weights, global double *terms) {
    Job job = job_of(get_global_id(0), batches);
    uint order = job.member < job.batch->count ? job.batch->order : 0;
    double sum = 0;
    for (uint k = 0; k < order; k++) {
        double room[6];
        vstore4(*cells_of(job, order, k, exchange), 0, room);
        room[4] = exchange[literals[job.batch->first_literal + job.member * order + k] ^ 1];
        if (job.batch->is_clause) clause_energy(room);
        else term_energy(room);
        sum += room[5];
    }
    terms[get_global_id(0)] = order ? weights[get_global_id(0)] * (sum / order) : 0;
}

// Reduces each row of `terms` to one partial sum for each work item, in a fixed order. Those follow the
// maxima in `report`, which are cleared for the next sweep.
kernel void totals(global const double *terms, uint rows, uint columns, global uint *worst, uint maxima,
                   global double *report) {
    uint item = get_global_id(0), items = get_global_size(0);
    if (item < maxima) {
        report[item] = as_double(upsample(worst[item], 0u));
        worst[item] = 0;
    }
    for (ulong row = 0; row < rows; row++) {
        double sum = 0;
        for (ulong column = item; column < columns; column += items) sum += terms[row * columns + column];
        report[maxima + row * items + item] = sum;
    }
}

// Gives each later twin of a quotient the rates of its first twin.
kernel void copy_rates(global double4 *exchange, global const uint2 *copies, uint count) {
    uint copy = get_global_id(0);
    if (copy < count) exchange[copies[copy].y / 4] = exchange[copies[copy].x / 4];
}
