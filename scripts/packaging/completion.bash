# shellcheck shell=bash
# Bash completion for regenfs(1).

_regenfs_options() {
  local remote="--rsh --remote-path"
  case $1 in
    init) echo "$remote --code --tolerate --width --spare --domains --domain-per-host
                --compress --encrypt --key-file" ;;
    mount) echo "$remote -f --foreground -o -s --sloppy --key-file" ;;
    unmount) echo "--allow-others" ;;
    status) echo "$remote --json --prometheus --nagios" ;;
    iostat | history) echo "$remote --json" ;;
    repair) echo "$remote --member --to --spread --helpers --dry-run --limit-rate
                  --force --json --key-file" ;;
    log) echo "--json --csv --html --all --egress-price" ;;
    scrub) echo "$remote --dry-run --restart --limit-rate --json --key-file" ;;
    check) echo "$remote --json --key-file" ;;
    salvage) echo "$remote --dry-run --force --limit-rate --json --key-file" ;;
    gc) echo "$remote --recompress --limit-rate --key-file" ;;
    quota) echo "$remote --json --key-file" ;;
    plan) echo "$remote --code --tolerate -n -k -d --blocks --bounds --json --csv --svg --sizes
                --width --spare --disk-rate --seek-time --failure-rate --unreadable-rate
                --repair-delay" ;;
    compare) echo "-n --tolerate -k -d --size --data --dir --lose --json --csv --svg --html" ;;
    explain) echo "$remote --code -n -k -d --blocks --lost --helpers --matrices --json --svg" ;;
    add) echo "$remote --domain" ;;
    remove) echo "$remote --dry-run --limit-rate" ;;
    balance) echo "$remote --dry-run --limit-rate" ;;
    reshape) echo "$remote --add --remove --code --tolerate --width --dry-run
                   --limit-rate --key-file" ;;
    import) echo "$remote" ;;
    extract) echo "$remote --snapshot --key-file" ;;
    snapshot)
      case $2 in
        list | diff) echo "$remote --json --key-file" ;;
        create | delete | rollback) echo "$remote --key-file" ;;
      esac
      ;;
    send) echo "$remote --from --limit-rate --key-file" ;;
    receive) echo "$remote --limit-rate --key-file" ;;
    passphrase) echo "$remote --key-file --new-key-file" ;;
    serve) echo "--restrict-to-path" ;;
  esac
}

_regenfs() {
  local word=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]} choices=
  COMPREPLY=()
  if ((COMP_CWORD == 1)); then
    choices="init mount unmount status repair log scrub check salvage gc plan reshape import extract quota
             snapshot send receive add remove balance passphrase serve iostat history compare explain"
    [[ $word == -* ]] && choices="--help --version"
  elif ((COMP_CWORD == 2)) && [[ $previous == snapshot && $word != -* ]]; then
    choices="create list delete rollback diff"
  elif [[ $previous == --code ]]; then
    choices="layered: layered-msr: clay: pm-msr: pm-mbr: miser: reed-solomon:"
    compopt -o nospace 2>/dev/null
  elif [[ $previous == -o ]]; then
    choices="ro allow_other allow_root auto_unmount direct_io relatime remount member_wait= key_file="
    compopt -o nospace 2>/dev/null
  elif [[ $word == -* ]]; then
    choices="--help $(_regenfs_options "${COMP_WORDS[1]}" "${COMP_WORDS[2]}")"
  fi
  mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
}

# With nothing else to offer, bash completes file names.
complete -o default -F _regenfs regenfs
