// Interprets the tapes that tapes.rs describes. All items of a work group must call it together.

enum Code { ADD, SUBTRACT, MULTIPLY, DIVIDE, MAX, LOAD, STORE, LITERAL };
#define CODE_BITS 3
#define STACK (UINT_MAX >> CODE_BITS)

void run_statement(global const uint *word, global double *room) {
    // As an array, the stack could not stay in a GPU's registers.
    double top = 0, second = 0, third = 0;
    for (;; word++) {
        uint code = *word & (1 << CODE_BITS) - 1, slot = *word >> CODE_BITS;
        if (code == STORE) {
            room[slot] = top;
            return;
        } else if (code == LITERAL) {
            top = as_double(upsample(word[2], word[1]));
            word += 2;
        } else if (code == LOAD) {
            third = second, second = top, top = room[slot];
        } else {
            double other = top;
            if (slot == STACK) top = second, second = third;
            else other = room[slot];
            if (code == ADD) top += other;
            else if (code == SUBTRACT) top -= other;
            else if (code == MULTIPLY) top *= other;
            else if (code == DIVIDE) top /= other;
            else top = top > other ? top : other;
        }
    }
}

// A call that is not `is_wanted` does nothing. That spares the caller a branch around barriers.
void interpret(global const uint *tape, bool is_wanted, global double *room) {
    uint levels = is_wanted ? tape[0] : 0;
    barrier(CLK_GLOBAL_MEM_FENCE);
    for (uint level = 0; level < levels; level++) {
        uint end = tape[level + 2];
        for (uint place = tape[level + 1] + get_local_id(0); place < end; place += get_local_size(0))
            run_statement(tape + tape[place], room);
        barrier(CLK_GLOBAL_MEM_FENCE);
    }
}
