#pragma once

#include "fft_line.h"

namespace davsr::fft {

// The vector kernel takes a few neighbouring lines of one picture at a time. These bundles do not depend on how the
// work is shared out, so neither does the result.
int64_t count_bundles(const Pass& pass, int level);
void run_bundles(const Pass& pass, int level, int64_t begin, int64_t end);

}  // namespace davsr::fft
