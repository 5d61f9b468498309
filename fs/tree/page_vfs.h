// A SQLite VFS whose only file is a PageFile. It is registered for as long as it lives.
#pragma once

#include <exception>
#include <memory>
#include <string>
#include <utility>

#include "fs/tree/page_file.h"

struct sqlite3_vfs;

namespace regenfs::tree {

class PageVfs {
 public:
  explicit PageVfs(PageFile& file);
  ~PageVfs();
  PageVfs(const PageVfs&) = delete;
  PageVfs& operator=(const PageVfs&) = delete;

  const std::string& name() const { return name_; }
  // The exception behind the last SQLITE_IOERR, which could not pass through SQLite's C code.
  std::exception_ptr take_failure() { return std::exchange(failure_, nullptr); }

 private:
  struct Methods;

  PageFile& file_;
  std::string name_;
  std::unique_ptr<sqlite3_vfs> vfs_;
  std::exception_ptr failure_;
};

}  // namespace regenfs::tree
