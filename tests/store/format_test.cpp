// Labels, commit records and encryption.
#include "fs/store/format/commit_record.h"
#include "fs/store/format/label.h"
#include "fs/store/format/notes.h"
#include "tests/support/store_rig.h"

namespace regenfs::store {
namespace {

using test::refuses;
using test::StoreRig;
using Kind = StoreError::Kind;

// Edits every label, and seals it again.
void edit_labels(StoreRig& rig, const std::function<void(Bytes&)>& edit) {
  rig.close();
  for (int number = 1; number <= rig.code->n(); ++number) {
    Bytes label = rig.disk(number).label(0);
    label.resize(label.size() - sizeof(Digest));
    edit(label);
    seal(label);
    for (const int copy : {0, 1}) rig.disk(number).replace_label(copy, label);
  }
}

TEST(Label, ReadsBackAsWrittenAndFailsForAnyFlippedBit) {
  StoreRig rig("reed-solomon:n=3,k=2", true);
  rig.fill();
  Bytes bytes = rig.disk(2).label(1);
  EXPECT_EQ(Label::parse(bytes).encode(), bytes);
  for (std::size_t i = 0; i < bytes.size(); i += 37) {
    bytes[i] ^= 4;
    EXPECT_THROW(Label::parse(bytes), FormatError) << i;
    bytes[i] ^= 4;
  }
}

TEST(Label, HoldsWithoutANoteThatIsTooShort) {
  StoreRig rig("reed-solomon:n=3,k=2");
  Label label = Label::parse(rig.disk(1).label(0));
  const Bytes plain = label.encode();
  label.damage = {.shards = {7}};
  const auto notes_offset = std::ranges::mismatch(plain, label.encode()).in1 - plain.begin();
  for (const NoteKind kind : {NoteKind::kTwinCommit, NoteKind::kKnownDamage}) {
    ByteWriter note;
    put_notes(note, {{kind, {1, 0, 0, 0, 7, 0, 0, 0, 0, 0, 0, 0}}});
    Bytes bytes(plain.begin(), plain.end() - sizeof(Digest));
    std::ranges::copy(note.bytes(), bytes.begin() + notes_offset);
    seal(bytes);
    EXPECT_EQ(Label::parse(bytes).encode(), plain);
  }
}

TEST(Label, OfANewerFormatIsRefused) {
  StoreRig rig("reed-solomon:n=3,k=2");
  edit_labels(rig, [](Bytes& label) { label[8] = 2; });
  EXPECT_TRUE(refuses([&] { rig.open(); }, Kind::kUnavailable, "has format 2"));
}

TEST(Label, WithAnUnknownFeatureIsRefusedByName) {
  StoreRig rig("reed-solomon:n=3,k=2");
  edit_labels(rig, [](Bytes& label) {
    label[12] = 1;
    label.insert(label.begin() + 16, {3, 0, 0, 0, 'z', 'i', 'p'});
  });
  EXPECT_TRUE(refuses([&] { rig.open(); }, Kind::kUnavailable, "the feature \"zip\""));
}

TEST(Label, WithAnUnknownWriterFeatureLetsTheVolumeBeReadAndNotChanged) {
  StoreRig rig("reed-solomon:n=3,k=2");
  rig.fill();
  edit_labels(rig, [](Bytes& label) {
    label[16] = 1;
    label.insert(label.begin() + 20, {4, 0, 0, 0, 's', 'n', 'a', 'p'});
  });
  const std::uint64_t changes = rig.disks.changes();
  EXPECT_TRUE(refuses([&] { rig.open(); }, Kind::kReadOnly, "the feature \"snap\""));
  const Status status = Store::inspect(rig.options);
  EXPECT_EQ(status.health, Health::kHealthy);
  EXPECT_FALSE(status.writable);
  rig.open(Access::kReadOnly);
  EXPECT_TRUE(rig.intact());
  rig.close();
  EXPECT_EQ(rig.disks.changes(), changes);
}

TEST(Label, WhoseCodeEncodesDifferentlyHereIsRefused) {
  StoreRig rig("reed-solomon:n=3,k=2");
  const Digest digest = Label::parse(rig.disk(1).label(0)).epoch.layouts[0].digest;
  edit_labels(rig, [&](Bytes& label) {
    *std::search(label.begin(), label.end(), digest.begin(), digest.end()) ^= 1;
  });
  EXPECT_TRUE(refuses([&] { rig.open(); }, Kind::kUnavailable, "differently"));
}

TEST(CommitRecord, ReadsBackAsWrittenAndRefusesSegmentsOutOfOrder) {
  CommitRecord record{.root_bytes = 9, .table = {{{1, 2, 3, 4096}, {5, 6, 7, 8192}}}};
  EXPECT_EQ(CommitRecord::parse(record.encode()).encode(), record.encode());
  std::swap(record.table->front(), record.table->back());
  EXPECT_THROW(CommitRecord::parse(record.encode()), FormatError);
}

TEST(Encryption, OnlyTheRightSecretUnwrapsTheKey) {
  const VolumeKey key = VolumeKey::generate();
  const Bytes secret = {'a', 'b'};
  Bytes envelope = key.wrap(secret, 4);
  EXPECT_EQ(VolumeKey::unwrap(envelope, secret).value().derive(1, {}), key.derive(1, {}));
  EXPECT_FALSE(VolumeKey::unwrap(envelope, Bytes{'a'}));
  EXPECT_NE(key.wrap(secret, 4), envelope);
  envelope[1] = 40;
  EXPECT_TRUE(refuses([&] { VolumeKey::unwrap(envelope, secret); }, Kind::kUnavailable));
}

TEST(Encryption, ARestoredCopyEncryptsTheSameBytesAtTheSamePlaceDifferently) {
  StoreRig rig("reed-solomon:n=2,k=1", true);
  rig.close();
  const auto first = rig.disk(1).copy();
  const auto second = rig.disk(2).copy();
  std::vector<Bytes> bodies;
  std::vector<Address> addresses;
  for (int round = 0; round < 2; ++round) {
    rig.disk(1).restore(first);
    rig.disk(2).restore(second);
    rig.appended.clear();
    rig.open();
    rig.append(8000);
    rig.commit();
    rig.close();
    addresses.push_back(rig.appended[0].address);
    const Bytes shard = rig.disk(1).shard(addresses.back().segment);
    const auto plain = rig.appended[0].bytes.begin();
    EXPECT_EQ(std::search(shard.begin(), shard.end(), plain, plain + 8), shard.end());
    bodies.emplace_back(shard.begin() + 5000, shard.begin() + 5032);
  }
  EXPECT_EQ(addresses[0], addresses[1]);
  EXPECT_NE(bodies[0], bodies[1]);
}

TEST(Encryption, AlteredOrSwappedBlocksWithGoodChecksumsAreUnreadable) {
  for (const bool swap : {false, true}) {
    StoreRig rig("reed-solomon:n=2,k=1", true);
    rig.fill();
    rig.close();
    const Address address = rig.appended[0].address;
    const int slot = rig.code->data_ids()[0];
    Bytes shard = rig.disk(slot + 1).shard(address.segment);
    const member::PartShape shape = member::PartHeader::parse(shard).value().shape();
    const ByteSpan body = std::span(shard).subspan(shape.body_offset(), shape.body_bytes());
    if (swap) {
      std::ranges::swap_ranges(body.first(4096), body.last(4096));
    } else {
      body[100] ^= 1;
    }
    shape.sum_blocks(slot, 0, body, &shard[shape.table_offset()]);
    rig.disk(slot + 1).overwrite(address.segment, 0, shard);
    rig.open();
    Bytes out(10);
    EXPECT_TRUE(refuses([&] { rig.store().read(address, out); }, Kind::kUnreadable, "altered"));
  }
}

TEST(Encryption, NothingIsReadWithoutTheKeyOrWithAnother) {
  StoreRig rig("reed-solomon:n=3,k=2", true);
  rig.fill();
  rig.key.reset();
  rig.open();
  EXPECT_EQ(rig.store().status().health, Health::kHealthy);
  EXPECT_TRUE(refuses([&] { rig.root(); }, Kind::kUsage, "encrypted"));
  rig.store().unlock(VolumeKey::generate());
  EXPECT_TRUE(refuses([&] { rig.root(); }, Kind::kUnreadable));
}

}  // namespace
}  // namespace regenfs::store
