// MD5 (RFC 1321) of several messages at once. Each step of MD5 waits for the one before, so one
// message leaves a processor mostly idle, and sixteen take as long as three to five.
#pragma once

#include <array>

#include "native/bytes.h"

namespace polydisk {

inline constexpr std::size_t kMd5Lanes = 16;
inline constexpr std::size_t kMd5BlockBytes = 64;

// The four words of a digest in the making.
using Md5State = std::array<std::uint32_t, 4>;

// Those that this processor has, or those that all of its kind have.
enum class Vectors : std::uint8_t { kWidest, kPlain };

// Adds each message, which is whole blocks and may be empty, to the state of the same index.
// Padding is the caller's job.
void md5_update(std::array<Md5State, kMd5Lanes>& states, std::array<Bytes, kMd5Lanes> messages,
                Vectors vectors = Vectors::kWidest);

}  // namespace polydisk
