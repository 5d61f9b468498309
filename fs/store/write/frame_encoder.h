// Turns what was appended to a frame into its parts.
#pragma once

#include <memory>
#include <vector>

#include "fs/store/crypto/cipher.h"
#include "fs/store/format/part_image.h"
#include "fs/util/buffer.h"

namespace regenfs::store {

struct EncodedFrame {
  std::vector<PartImage> parts;                  // By slot.
  std::vector<std::shared_ptr<Buffer>> buffers;  // What the parts point into.
};

// `header` is complete but for its digests. The first `appended_bytes` of `appended` stay as they
// are; the rest of that buffer may be overwritten.
EncodedFrame encode_frame(const codec::Code& code, const Cipher& cipher, member::PartHeader header,
                          const std::shared_ptr<Buffer>& appended, std::size_t appended_bytes,
                          ByteView record, BufferPool& pool);

}  // namespace regenfs::store
