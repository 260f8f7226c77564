#include "binding/digest.h"

namespace polydisk {

void export_digest(Napi::Object /*exports*/) {}

}  // namespace polydisk
