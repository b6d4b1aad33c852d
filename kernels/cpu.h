#pragma once

#include <cstdint>

namespace davsr {

// Instruction sets, in rising order. `kPortable` is the code that CUDA threads run.
enum Level { kPortable = 0, kBaseline = 1, kAvx2 = 2, kAvx512 = 3 };

int best_level();

// Runs a vector kernel on a range of output rows or, backward, of batch items.
template <class Args>
void run_rows(const Args& args, int level, std::int64_t begin, std::int64_t end);

}  // namespace davsr
