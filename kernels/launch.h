#pragma once

namespace davsr {

// Queues a kernel on a cudaStream_t. Returns null, or the text of the launch error.
template <class Args>
const char* launch(const Args& args, void* stream);

}  // namespace davsr
