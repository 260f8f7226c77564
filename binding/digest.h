#pragma once

#include <napi.h>

namespace polydisk {

// Adds `md5Update` to the exports, if the compiler has vector types.
void export_digest(Napi::Object exports);

}  // namespace polydisk
