// The SQLite connection on a PageFile. Not thread-safe.
//
// Invariants:
// - Each filesystem operation is one SQLite transaction. Pages reach the PageFile only in commit(),
//   so it always holds the state after a whole operation.
// - A transaction that fails is undone by dropping the connection with its cache, so a page that
//   cannot be read costs one operation and none before it. That needs no journal.
// - One that only met a PageMiss must leave the cache, or each miss would cause more. So from the
//   first miss on there is a journal in memory, from which such a transaction is rolled back.
// - A commit() that fails half way is undone in the PageFile too.
#pragma once

#include <cstdint>
#include <memory>
#include <string_view>
#include <unordered_map>

#include "fs/tree/page_file.h"
#include "fs/tree/page_vfs.h"

struct sqlite3;
struct sqlite3_stmt;

namespace regenfs::tree {

class Database;

// A statement in progress. Bound bytes must outlive it, and blob() lasts until next().
class Rows {
 public:
  template <typename... Values>
  Rows(Database& database, const char* sql, const Values&... values) : Rows(&database, sql) {
    [[maybe_unused]] int index = 0;
    (bind(++index, values), ...);
  }
  ~Rows();
  Rows(const Rows&) = delete;
  Rows& operator=(const Rows&) = delete;

  bool next();
  std::uint64_t integer(int column) const;
  std::string_view blob(int column) const;

 private:
  Rows(Database* database, const char* sql);
  void bind(int index, std::uint64_t value);
  void bind(int index, std::string_view bytes);

  Database& database_;
  sqlite3_stmt* statement_;
};

// Statements are prepared once and found again by the address of their text, so `sql` is always a
// literal. Failures are StoreErrors, or whatever the log threw.
class Database {
 public:
  explicit Database(PageFile& file) : file_(file), vfs_(file) {}

  template <typename... Values>
  Rows query(const char* sql, const Values&... values) {
    return Rows(*this, sql, values...);
  }
  // The first column of the first row; 0 if there is none.
  template <typename... Values>
  std::uint64_t number(const char* sql, const Values&... values) {
    Rows rows(*this, sql, values...);
    return rows.next() ? rows.integer(0) : 0;
  }
  // Runs a statement that writes. The first one starts a transaction.
  template <typename... Values>
  void change(const char* sql, const Values&... values) {
    begin();
    Rows rows(*this, sql, values...);
    while (rows.next()) {
    }
  }
  // How many rows the last change() inserted, updated or deleted.
  std::uint64_t changed_rows();
  // Runs several statements outside a transaction.
  void run_script(const char* sql);

  void commit();
  // Undoes the transaction, and returns whether there was one. No Rows may be alive.
  bool abandon();
  // Whether a statement has ever met a PageMiss.
  bool has_missed() const { return has_missed_; }

 private:
  friend class Rows;
  struct Closer {
    void operator()(sqlite3* connection) const;
    void operator()(sqlite3_stmt* statement) const;
  };

  sqlite3* connection();
  sqlite3_stmt* prepare(const char* sql);
  void begin();
  bool roll_back();
  [[noreturn]] void fail(int code);

  PageFile& file_;
  PageVfs vfs_;
  std::unique_ptr<sqlite3, Closer> connection_;
  std::unordered_map<const char*, std::unique_ptr<sqlite3_stmt, Closer>> statements_;
  bool in_transaction_ = false;
  bool has_missed_ = false;
  bool has_journal_ = false;
  bool only_missed_ = false;  // A PageMiss ended the transaction before its commit began.
};

}  // namespace regenfs::tree
