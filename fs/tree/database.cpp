#include "fs/tree/database.h"

#include <fmt/format.h>
#include <sqlite3.h>

#include <new>
#include <utility>

#include "fs/tree/extent.h"
#include "fs/tree/page_fetcher.h"

namespace regenfs::tree {
namespace {

constexpr int kCacheKibibytes = 32 * 1024;

// Takes an extent's `bytes` column. `Stored` chooses its length in the log over that in its file.
template <bool Stored>
void extent_length(sqlite3_context* context, int /*count*/, sqlite3_value** values) {
  const auto column = static_cast<std::uint64_t>(sqlite3_value_int64(*values));
  const Extent extent = Extent::from_columns(0, 0, column, 0, 0);
  sqlite3_result_int64(context,
                       static_cast<sqlite3_int64>(Stored ? extent.stored().bytes : extent.bytes));
}

int define_functions(sqlite3* connection) {
  const auto define = [&](const char* name, auto* function) {
    return sqlite3_create_function(connection, name, 1, SQLITE_UTF8 | SQLITE_DETERMINISTIC, nullptr,
                                   function, nullptr, nullptr);
  };
  const int code = define("file_bytes", &extent_length<false>);
  return code == SQLITE_OK ? define("stored_bytes", &extent_length<true>) : code;
}

}  // namespace

Rows::Rows(Database* database, const char* sql)
    : database_(*database), statement_(database->prepare(sql)) {}

Rows::~Rows() { sqlite3_reset(statement_); }

bool Rows::next() {
  const int code = sqlite3_step(statement_);
  if (code != SQLITE_ROW && code != SQLITE_DONE) database_.fail(code);
  return code == SQLITE_ROW;
}

std::uint64_t Rows::integer(int column) const {
  return static_cast<std::uint64_t>(sqlite3_column_int64(statement_, column));
}

std::string_view Rows::blob(int column) const {
  const auto* bytes = static_cast<const char*>(sqlite3_column_blob(statement_, column));
  if (bytes == nullptr) return {};
  return {bytes, static_cast<std::size_t>(sqlite3_column_bytes(statement_, column))};
}

void Rows::bind(int index, std::uint64_t value) {
  const int code = sqlite3_bind_int64(statement_, index, static_cast<sqlite3_int64>(value));
  if (code != SQLITE_OK) database_.fail(code);
}

void Rows::bind(int index, std::string_view bytes) {
  // A null pointer would bind NULL instead of an empty blob.
  const int code = sqlite3_bind_blob64(statement_, index, bytes.empty() ? "" : bytes.data(),
                                       bytes.size(), SQLITE_STATIC);
  if (code != SQLITE_OK) database_.fail(code);
}

void Database::Closer::operator()(sqlite3* connection) const { sqlite3_close(connection); }

void Database::Closer::operator()(sqlite3_stmt* statement) const { sqlite3_finalize(statement); }

std::uint64_t Database::changed_rows() {
  return static_cast<std::uint64_t>(sqlite3_changes(connection()));
}

void Database::run_script(const char* sql) {
  const int code = sqlite3_exec(connection(), sql, nullptr, nullptr, nullptr);
  if (code != SQLITE_OK) fail(code);
}

void Database::begin() {
  if (in_transaction_) return;
  if (has_missed_ && !has_journal_) {
    run_script("PRAGMA journal_mode=MEMORY");
    has_journal_ = true;
  }
  in_transaction_ = true;
  only_missed_ = false;
  file_.keep_writes();
  query("BEGIN").next();
}

void Database::commit() {
  if (!in_transaction_) return;
  try {
    query("COMMIT").next();
  } catch (const PageMiss&) {
    only_missed_ = false;
    throw;
  }
  file_.keep_writes();
  in_transaction_ = false;
}

bool Database::abandon() {
  if (!in_transaction_) return false;
  if (!roll_back()) {
    statements_.clear();
    connection_.reset();
    has_journal_ = false;
  }
  in_transaction_ = false;
  file_.undo_writes();
  return true;
}

bool Database::roll_back() {
  if (!std::exchange(only_missed_, false) || !has_journal_) return false;
  // SQLite may have rolled back by itself, when the read failed.
  if (sqlite3_get_autocommit(connection_.get()) != 0) return true;
  const int code = sqlite3_exec(connection_.get(), "ROLLBACK", nullptr, nullptr, nullptr);
  return !vfs_.take_failure() && code == SQLITE_OK;
}

sqlite3* Database::connection() {
  if (connection_) return connection_.get();
  sqlite3* opened = nullptr;
  int code = sqlite3_open_v2("tree", &opened,
                             SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX,
                             vfs_.name().c_str());
  std::unique_ptr<sqlite3, Closer> fresh(opened);
  if (code == SQLITE_OK) code = define_functions(opened);
  if (code != SQLITE_OK) fail(code);
  // The page size and auto_vacuum can be chosen only while the file is empty.
  const std::string settings = fmt::format(
      "PRAGMA locking_mode=EXCLUSIVE; PRAGMA page_size={}; PRAGMA journal_mode=OFF; {}"
      "PRAGMA synchronous=OFF; PRAGMA cache_spill=OFF; PRAGMA cache_size=-{};"
      "PRAGMA secure_delete=OFF; PRAGMA temp_store=MEMORY; PRAGMA trusted_schema=OFF;"
      "PRAGMA max_page_count={};",
      kPageBytes, file_.page_count() == 0 ? "PRAGMA auto_vacuum=INCREMENTAL;" : "", kCacheKibibytes,
      kMaxPages);
  code = sqlite3_exec(opened, settings.c_str(), nullptr, nullptr, nullptr);
  if (code != SQLITE_OK) fail(code);
  connection_ = std::move(fresh);
  return opened;
}

sqlite3_stmt* Database::prepare(const char* sql) {
  if (const auto found = statements_.find(sql); found != statements_.end()) {
    return found->second.get();
  }
  sqlite3_stmt* statement = nullptr;
  const int code =
      sqlite3_prepare_v3(connection(), sql, -1, SQLITE_PREPARE_PERSISTENT, &statement, nullptr);
  if (code != SQLITE_OK) fail(code);
  statements_[sql].reset(statement);
  return statement;
}

void Database::fail(int code) {
  try {
    if (const std::exception_ptr failure = vfs_.take_failure()) std::rethrow_exception(failure);
  } catch (const PageMiss&) {
    has_missed_ = only_missed_ = true;
    throw;
  }
  if (code == SQLITE_NOMEM) throw std::bad_alloc();
  if (code == SQLITE_FULL) {
    throw store::StoreError(store::StoreError::Kind::kNoSpace,
                            "the volume's metadata has reached its limit; delete some files");
  }
  throw_damaged(connection_ ? sqlite3_errmsg(connection_.get()) : sqlite3_errstr(code));
}

}  // namespace regenfs::tree
