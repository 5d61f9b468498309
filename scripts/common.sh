# shellcheck shell=bash
# Sourced by the other scripts: the Debian 12 packages that each job needs, and building.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
jobs=${REGENFS_JOBS:-$(nproc)}
PATH=$PATH:$root/build-tools/bin

# Prints the packages of a group, or fails if there is no such group.
packages_of() {
  case $1 in
    build)
      echo g++ cmake ninja-build pkg-config fuse3 libfuse3-dev libisal-dev libssl-dev libzstd-dev \
        libsqlite3-dev libyaml-cpp-dev libfmt-dev nlohmann-json3-dev libcli11-dev \
        libcurl4-openssl-dev libpugixml-dev
      ;;
    test-build) echo libgtest-dev libgmock-dev libbenchmark-dev ;;
    test-run)
      echo acl attr e2fsprogs git sqlite3 iproute2 openssh-client openssh-server chromium btrfs-progs \
        exfat-fuse exfatprogs
      ;;
    s3-server) echo curl openssl iproute2 ;;
    lint) echo clang-format clang-tidy shellcheck ;;
    sanitize) echo clang libclang-rt-dev ;;
    neon) echo g++-aarch64-linux-gnu qemu-user googletest libfmt-dev ;;
    package) echo dpkg-dev file ;;
    bench) echo fio mergerfs snapraid time procps zstd jq ;;
    database) echo postgresql jq ;;
    rclone) echo rclone ;;
    btrfs) echo btrfs-progs ;;
    glusterfs) echo glusterfs-server iproute2 ;;
    *) return 1 ;;
  esac
}

fail() {
  echo "${0##*/}: $*" >&2
  exit 2
}

note_service() {
  echo "Debian may start the service $1, which is not needed here;" \
    "'systemctl disable --now $1' undoes that." >&2
}

# install_packages GROUP...: installs those that are missing, and says so.
install_packages() {
  local group packages package wanted=() missing=() as_root=()
  for group in "$@"; do
    packages=$(packages_of "$group") || fail "there is no package group '$group'"
    read -ra wanted <<<"${wanted[*]} $packages"
  done
  if ! command -v apt-get >/dev/null; then
    echo "This is not Debian, so nothing is installed. The equivalents of these are needed:" \
      "${wanted[*]}" >&2
    return
  fi
  for package in "${wanted[@]}"; do
    if [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) != installed* ]]; then
      missing+=("$package")
    fi
  done
  ((${#missing[@]} > 0)) || return 0
  if ((EUID != 0)); then
    command -v sudo >/dev/null || fail "as root, first run: apt-get install ${missing[*]}"
    as_root=(sudo)
  fi
  echo "Installing missing packages: ${missing[*]}" >&2
  for package in "${missing[@]}"; do
    case $package in
      openssh-server) note_service ssh ;;
      postgresql) note_service postgresql ;;
      glusterfs-server) note_service glusterd ;;
    esac
  done
  "${as_root[@]}" apt-get update -qq || echo "Going on with the package lists at hand." >&2
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

# Debian has no SeaweedFS, so it comes from conda-forge, into build-tools/.
install_s3_server() {
  install_packages s3-server
  ! command -v weed >/dev/null || return 0
  command -v micromamba >/dev/null ||
    fail "installing SeaweedFS needs micromamba; or put its program 'weed' on the PATH yourself"
  echo "Installing SeaweedFS from conda-forge in $root/build-tools" >&2
  micromamba create -y -q -p "$root/build-tools" -c conda-forge 'seaweedfs>=4.18' ||
    fail "SeaweedFS could not be installed"
}

# configure FOLDER [CMAKE_OPTION...]
configure() {
  local folder=$1
  shift
  CMAKE_GENERATOR=${CMAKE_GENERATOR:-Ninja} cmake -S "$root" -B "$folder" --log-level=WARNING "$@"
}

# build FOLDER [TARGET...]
build() {
  local folder=$1
  shift
  cmake --build "$folder" --parallel "$jobs" --target "${@:-all}"
}

# build_sanitized (address | thread) [TARGET...]: builds in build-address or build-thread.
build_sanitized() {
  local kind=$1 folder=$root/build-$1 options=()
  shift
  # The counters guide the fuzzers, which can therefore share this build with the tests. The rest of
  # -fsanitize=fuzzer-no-link adds a call to every comparison, which the tests would pay for.
  [[ $kind != address ]] || options=(-DCMAKE_CXX_COMPILER=clang++ -DREGENFS_FUZZ=ON
    "-DCMAKE_CXX_FLAGS=-fsanitize-coverage=inline-8bit-counters,pc-table")
  configure "$folder" -DREGENFS_TESTS=ON -DCMAKE_BUILD_TYPE=None -DREGENFS_SANITIZE="$kind" \
    -DREGENFS_UNITY=ON "${options[@]}"
  if ! build "$folder" "$@"; then
    echo "The sources do not compile in groups; trying them one by one." >&2
    configure "$folder" -DREGENFS_UNITY=OFF
    build "$folder" "$@"
  fi
}

# run_tests FOLDER [CTEST_OPTION...]
run_tests() {
  local folder=$1
  shift
  ctest --test-dir "$folder" --parallel 2 --output-on-failure --no-tests=error "$@"
}
