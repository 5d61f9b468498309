# shellcheck shell=bash
# Timing, and tables of medians. Figures gather in the file $results.
# shellcheck disable=SC2154

# record KEY SUBJECT VALUE
record() {
  [[ $3 =~ ^[0-9.]+$ ]] || fail "$1 on $2 gave no figure"
  echo "$1 $2 $3" >>"$results"
}

# median KEY SUBJECT
median() {
  awk -v key="$1" -v subject="$2" '$1 == key && $2 == subject { print $3 }' "$results" | sort -g |
    awk '{ value[NR] = $1 } END { print (value[int((NR + 1) / 2)] + value[int(NR / 2) + 1]) / 2 }'
}

# quotient A B
quotient() { awk -v a="$1" -v b="$2" 'BEGIN { printf "%.6f\n", a / b }'; }

# Prints how many seconds a command takes. Its own output is dropped.
seconds() {
  local start=${EPOCHREALTIME/[.,]/}
  "$@" >/dev/null || fail "this failed: $*"
  quotient $((${EPOCHREALTIME/[.,]/} - start)) 1000000
}

# Prints a figure with about three digits.
figure() {
  awk -v x="$1" 'BEGIN { printf(x >= 100 ? "%.0f" : x >= 10 ? "%.1f" : x >= 1 ? "%.2f" : "%.3f", x) }'
}

# heading TITLE SUBJECT...: the first subject is the one that is compared with the others.
heading() {
  local subject line="| $1 | $2 |" rule="|---|--:|"
  subjects=("${@:2}")
  for subject in "${subjects[@]:1}"; do
    line+=" $subject | ratio |" rule+="--:|--:|"
  done
  printf '\n%s\n%s\n' "$line" "$rule"
}

# row KEY LABEL [time]: a ratio above 1 means that the first subject is faster.
row() {
  local subject other own line
  own=$(median "$1" "${subjects[0]}")
  line="| $2 | $(figure "$own") |"
  for subject in "${subjects[@]:1}"; do
    other=$(median "$1" "$subject")
    line+=" $(figure "$other") | "
    if [[ ${3:-} == time ]]; then
      line+="$(figure "$(quotient "$other" "$own")")× |"
    else
      line+="$(figure "$(quotient "$own" "$other")")× |"
    fi
  done
  echo "$line"
}
