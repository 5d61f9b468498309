// Rows that once lay where the last commit has gaps. They come from earlier commits and from
// doubtful pages, so any of them may have been changed or deleted since.
#pragma once

#include <map>

#include "fs/salvage/pages/page_survey.h"

namespace regenfs::salvage {

// For each key, the version on the page that was written last.
using FormerRows = std::map<RowKey, FormerRow>;

// Whether rows of a table can be missing. Those that its index holds as well are not.
bool may_lack_rows(const PageSurvey& survey, Btree table);

// Searches only the tables that may lack rows which matter to a file.
PerBtree<FormerRows> find_former_rows(store::Log& log, PageSurvey& survey, FailedReads& failed,
                                      const SalvageProgressHandler& progress);

}  // namespace regenfs::salvage
