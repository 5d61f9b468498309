#include "tests/support/line.h"

#include <algorithm>
#include <thread>
#include <utility>

namespace regenfs::test {

using member::MemberError;
using member::ShardId;

class Line::End final : public member::Member {
 public:
  End(std::shared_ptr<Line> line, std::shared_ptr<Member> far, int generation)
      : line_(std::move(line)), far_(std::move(far)), generation_(generation) {}

  member::Traits traits() const override { return {.remote = true, .stream_depth = 4}; }
  bool link_ended() const override {
    const std::lock_guard lock(line_->mutex_);
    return generation_ >= 0 && generation_ != line_->generation_;
  }

  member::Probe probe() override {
    return ask([&] { return far_->probe(); });
  }
  bool try_lock(bool exclusive) override {
    return ask([&] {
      const bool locked = far_->try_lock(exclusive);
      const std::lock_guard lock(line_->mutex_);
      if (locked) line_->holder_ = far_;
      return locked;
    });
  }
  member::Capacity capacity() override {
    return ask([&] { return far_->capacity(); });
  }
  std::vector<member::ShardSize> list_shards(bool sizes) override {
    return ask([&] { return far_->list_shards(sizes); });
  }
  std::size_t read(ShardId shard, std::uint64_t offset, ByteSpan out) override {
    line_->pay(out.size(), false);
    return ask([&] { return far_->read(shard, offset, out); });
  }
  void write(ShardId shard, std::uint64_t offset, std::span<const ByteView> pieces) override {
    line_->pay(0, true);
    run([&] { far_->write(shard, offset, pieces); });
  }
  void sync() override {
    line_->pay(0, true);
    run([&] { far_->sync(); });
  }
  void create() override {
    run([&] { far_->create(); });
  }
  void unlock() override { far_->unlock(); }
  void check() override {
    run([&] { far_->check(); });
  }
  void write_label(int copy, ByteView bytes) override {
    run([&] { far_->write_label(copy, bytes); });
  }
  void flush_shard(ShardId shard) override {
    run([&] { far_->flush_shard(shard); });
  }
  void resize(ShardId shard, std::uint64_t bytes) override {
    run([&] { far_->resize(shard, bytes); });
  }
  void remove(ShardId shard) override {
    run([&] { far_->remove(shard); });
  }
  void rename(ShardId from, ShardId to) override {
    run([&] { far_->rename(from, to); });
  }

 private:
  void run(const std::function<void()>& work) {
    line_->step(generation_);
    try {
      work();
    } catch (const MemberError&) {
      line_->step(generation_);  // An error cannot cross a link that has ended.
      throw;
    }
    line_->step(generation_);
  }

  template <typename Work, typename Result = std::invoke_result_t<Work>>
  Result ask(const Work& work) {
    Result result{};
    run([&] { result = work(); });
    return result;
  }

  const std::shared_ptr<Line> line_;
  const std::shared_ptr<Member> far_;
  const int generation_;  // -1 if it never connected.
};

std::shared_ptr<member::Member> Line::connect(std::shared_ptr<member::Member> far) {
  const std::lock_guard lock(mutex_);
  ++connections_;
  return std::make_shared<End>(shared_from_this(), std::move(far), down_ ? -1 : generation_);
}

void Line::step(int generation) {
  std::unique_lock lock(mutex_);
  changed_.wait(lock, [&] { return !stalled_; });
  if (generation == generation_ && steps_to_cut_ && (*steps_to_cut_)-- == 0) {
    steps_to_cut_.reset();
    const std::function<void()> after = std::move(after_cut_);
    lock.unlock();
    cut();
    after();
    lock.lock();
  }
  if (generation == generation_) return;
  throw MemberError(MemberError::Kind::kUnreachable,
                    generation < 0 ? "cannot connect" : "the connection ended");
}

void Line::pay(std::size_t read_bytes, bool writes) {
  std::unique_lock lock(mutex_);
  read_bytes_ += read_bytes;
  Clock::time_point end = Clock::now();
  if (!writes && shape_.read_bytes_per_second > 0) {
    const std::chrono::duration<double> time(static_cast<double>(read_bytes) /
                                             shape_.read_bytes_per_second);
    end = busy_until_ = std::max(busy_until_, end) + std::chrono::ceil<Clock::duration>(time);
  }
  end += writes ? shape_.write_delay : shape_.read_delay;
  lock.unlock();
  std::this_thread::sleep_until(end);
}

void Line::set_shape(Shape shape) {
  const std::lock_guard lock(mutex_);
  shape_ = shape;
}

void Line::set_stalled(bool stalled) {
  const std::lock_guard lock(mutex_);
  stalled_ = stalled;
  changed_.notify_all();
}

void Line::set_down(bool down) {
  const std::lock_guard lock(mutex_);
  down_ = down;
}

void Line::cut() {
  std::unique_lock lock(mutex_);
  ++generation_;
  const std::shared_ptr<member::Member> holder = holder_.lock();
  lock.unlock();
  if (holder) holder->unlock();
}

void Line::cut_at(int step, std::function<void()> after) {
  const std::lock_guard lock(mutex_);
  steps_to_cut_ = step;
  after_cut_ = std::move(after);
}

bool Line::cut_is_pending() const {
  const std::lock_guard lock(mutex_);
  return steps_to_cut_.has_value();
}

std::uint64_t Line::read_bytes() const {
  const std::lock_guard lock(mutex_);
  return read_bytes_;
}

int Line::connections() const {
  const std::lock_guard lock(mutex_);
  return connections_;
}

}  // namespace regenfs::test
