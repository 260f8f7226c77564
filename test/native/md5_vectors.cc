// Holds the two ways of hashing against each other. digests.test.js holds the one that this
// processor takes against node:crypto. Usage: md5_vectors SEED
#include <random>
#include <string>
#include <vector>

#include "native/digest/md5_lanes.h"
#include "test/native/expect.h"

namespace polydisk {
namespace {

void compare(std::mt19937_64& random) {
  std::array<Md5State, kMd5Lanes> before{};
  std::array<std::vector<std::byte>, kMd5Lanes> memory;
  std::array<Bytes, kMd5Lanes> messages{};
  for (std::size_t lane = 0; lane < kMd5Lanes; ++lane) {
    for (auto& word : before[lane]) word = static_cast<std::uint32_t>(random());
    memory[lane].resize(random() % 5 * kMd5BlockBytes);
    for (auto& byte : memory[lane]) byte = static_cast<std::byte>(random());
    messages[lane] = {memory[lane].data(), memory[lane].size()};
  }
  auto plain = before;
  auto widest = before;
  md5_update(plain, messages, Vectors::kPlain);
  md5_update(widest, messages, Vectors::kWidest);
  EXPECT(plain == widest);
  for (std::size_t lane = 0; lane < kMd5Lanes; ++lane) {
    EXPECT((plain[lane] == before[lane]) == memory[lane].empty());
  }
}

}  // namespace
}  // namespace polydisk

int main(int count, char** arguments) {
  EXPECT(count == 2);
  std::mt19937_64 random(std::stoull(arguments[1]));
  for (int round = 0; round < 1000; ++round) polydisk::compare(random);
  std::puts("ok");
}
