// Runs the CUDA source of FDT's solve on the CPU: a real thread for each CUDA thread, a real barrier for
// __syncthreads, and all blocks at once. Each buffer has its exact size, so a sanitiser sees any step outside it.
//
//   fft_harness PICTURES HEIGHT WIDTH THREADS BLOCKS PASS SKIPPED
//
// It reads the pictures, rows, columns and alpha as floats, and writes the result. THREADS of 0 is the GPU's number.
// BLOCKS caps the grid, which makes blocks loop. In the pass numbered PASS, each block leaves out its barrier
// numbered SKIPPED; both count from 1. On stderr it says how many barriers the first block met in each pass.
#include <pthread.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <deque>
#include <thread>
#include <vector>

#include "fft_block.h"
#include "fft_plan.h"

using namespace davsr::fft;

// Fresh memory holds NaN, so that a value read before it is written spoils the result.
std::vector<Complex<float>> unwritten(std::size_t bytes) {
  return std::vector<Complex<float>>(bytes / sizeof(Complex<float>), {NAN, NAN});
}

struct Block {
  // Used in turn. With one, the thread sanitiser takes a thread that is early for the next wait as ordered before
  // one that is late out of this wait, and misses their races.
  pthread_barrier_t barriers[2];
  std::vector<Complex<float>> shared;

  Block(int threads, std::size_t bytes) : shared(unwritten(bytes)) {
    for (auto& barrier : barriers) pthread_barrier_init(&barrier, nullptr, threads);
  }
  ~Block() {
    for (auto& barrier : barriers) pthread_barrier_destroy(&barrier);
  }
};

struct Barrier {
  Block& block;
  int skipped, met = 0, waits = 0;

  void operator()() {
    if (++met != skipped) pthread_barrier_wait(&block.barriers[waits++ % 2]);
  }
};

void require(bool condition, const char* complaint) {
  if (!condition) std::fprintf(stderr, "%s\n", complaint), std::exit(2);
}

// Returns how many barriers the first block met.
int run_grid(const Pass& pass, int threads, int most_blocks, int skipped) {
  Grid grid = grid_of(pass);
  grid.blocks = std::min(grid.blocks, most_blocks);
  require(grid.shared_bytes() <= 48 * 1024 && threads % grid.lines == 0, "a GPU would refuse this launch");
  auto scratch = unwritten(grid.scratch_bytes());
  std::deque<Block> blocks;
  std::vector<std::thread> running;
  int met = 0;
  for (int index = 0; index < grid.blocks; ++index) {
    Block* block = &blocks.emplace_back(threads, grid.shared_bytes());
    for (int thread = 0; thread < threads; ++thread) {
      running.emplace_back([&, block, index, thread] {
        Barrier barrier{*block, skipped};
        run_thread(pass, grid, index, thread, threads, grid.spilled, block->shared.data(), scratch.data(), barrier);
        if (index == 0 && thread == 0) met = barrier.met;
      });
    }
  }
  for (auto& thread : running) thread.join();
  return met;
}

std::vector<float> read_floats(std::size_t count) {
  std::vector<float> values(count);
  require(std::fread(values.data(), sizeof(float), count, stdin) == count, "the input is too short");
  return values;
}

struct Tables {
  std::vector<char> bytes;
  Axis axis;

  explicit Tables(const Plan& plan) : bytes(plan.bytes(), -1), axis(plan.axis(bytes.data())) { plan.fill(bytes.data()); }
};

int main(int count, char** words) {
  require(count == 8, "expected PICTURES HEIGHT WIDTH THREADS BLOCKS PASS SKIPPED");
  const int pictures = std::atoi(words[1]), height = std::atoi(words[2]), width = std::atoi(words[3]);
  const int threads = std::atoi(words[4]), blocks = std::atoi(words[5]);
  const int faulty_pass = std::atoi(words[6]), skipped = std::atoi(words[7]);
  const auto source = read_floats(std::size_t(4) * pictures * height * width);
  const auto rows = read_floats(height), columns = read_floats(width), alpha = read_floats(pictures);
  std::vector<float> out(source.size(), NAN);
  const Tables vertical{Plan(height)}, horizontal{Plan(width)};
  const Solve solve{source.data(), out.data(), pictures, vertical.axis, horizontal.axis, rows.data(), columns.data(), alpha.data()};
  for (int number = 0; const Pass& pass : solve.passes()) {
    const int met = run_grid(pass, threads ? threads : kThreads, blocks, ++number == faulty_pass ? skipped : 0);
    std::fprintf(stderr, "%d\n", met);
  }
  std::fwrite(out.data(), sizeof(float), out.size(), stdout);
}
