#include "binding/digest.h"

#include <cstring>
#include <vector>

#include "binding/arguments.h"
#include "native/digest/md5_lanes.h"

namespace polydisk {
namespace {

// Made and finished on the JavaScript thread, and run on one of libuv's. It deletes itself.
class DigestWork : public Napi::AsyncWorker {
 public:
  DigestWork(const Napi::CallbackInfo& info, Bytes memory, std::array<Bytes, kMd5Lanes> messages)
      : AsyncWorker(info.Env(), "polydisk:md5"),
        memory_(memory),
        messages_(messages),
        done_(info.Env()) {
    for (std::size_t at = 0; at < info.Length(); ++at) {
      buffers_.push_back(Napi::Persistent(info[at].As<Napi::Object>()));
    }
  }

  Napi::Promise promise() const { return done_.Promise(); }

 private:
  void Execute() override {
    std::array<Md5State, kMd5Lanes> states{};
    std::memcpy(states.data(), memory_.data, memory_.size);
    md5_update(states, messages_);
    std::memcpy(memory_.data, states.data(), memory_.size);
  }

  void OnOK() override { done_.Resolve(Env().Undefined()); }

  const Bytes memory_;
  const std::array<Bytes, kMd5Lanes> messages_;
  const Napi::Promise::Deferred done_;
  std::vector<Napi::ObjectReference> buffers_;
};

Napi::Value update_digests(const Napi::CallbackInfo& info) {
  Arguments arguments(info);
  const Bytes memory = arguments.bytes();
  std::array<Bytes, kMd5Lanes> messages{};
  arguments.expect(memory.size == kMd5Lanes * sizeof(Md5State), "a state for each lane");
  arguments.expect(info.Length() <= 1 + kMd5Lanes, "a message for each lane at most");
  for (std::size_t lane = 0; arguments && lane + 1 < info.Length(); ++lane) {
    messages[lane] = arguments.bytes();
    arguments.expect(messages[lane].size % kMd5BlockBytes == 0, "whole blocks");
  }
  if (!arguments) return {};
  auto* work = new DigestWork(info, memory, messages);
  work->Queue();
  return work->promise();
}

}  // namespace

void export_digest(Napi::Object exports) {
  exports.Set("md5Update", Napi::Function::New<update_digests>(exports.Env(), "md5Update"));
}

}  // namespace polydisk
