# What 'cmake --install' and 'cpack' deliver beside the program and the codec.
install(FILES completion.bash RENAME regenfs
        DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
install(FILES regenfs@.service regenfs-scrub@.service regenfs-scrub@.timer
        DESTINATION lib/systemd/system)
install(FILES grafana-dashboard.json prometheus-alerts.yaml DESTINATION ${CMAKE_INSTALL_DATADIR}/regenfs)
install(PROGRAMS mount.fuse.regenfs umount.fuse.regenfs TYPE SBIN)
install(FILES ${PROJECT_SOURCE_DIR}/LICENSE RENAME copyright TYPE DOC)
install(FILES ${PROJECT_SOURCE_DIR}/README.md TYPE DOC OPTIONAL)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs TYPE DOC
        PATTERN man EXCLUDE)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/config/examples DESTINATION ${CMAKE_INSTALL_DOCDIR}/config)

foreach(page regenfs.1 regenfs.5 mount.regenfs.8)
  set(source ${PROJECT_SOURCE_DIR}/docs/man/${page})
  add_custom_command(OUTPUT ${page}.gz DEPENDS ${source} VERBATIM
                     COMMAND gzip -9nc ${source} > ${page}.gz)
  list(APPEND pages ${page}.gz)
  string(REGEX MATCH "[0-9]$" section ${page})
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/${page}.gz
          DESTINATION ${CMAKE_INSTALL_MANDIR}/man${section})
endforeach()
add_custom_target(man_pages DEPENDS ${pages})
add_dependencies(regenfs man_pages)

set(CPACK_GENERATOR DEB)
set(CPACK_SOURCE_GENERATOR "")
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_CONTACT "The regenfs developers")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "FUSE filesystem on regenerating codes")
set(CPACK_PACKAGE_DESCRIPTION
"regenfs spreads a volume over n directories, local or reached by ssh, or over
S3 buckets. Any k of them give back everything, and rebuilding a lost one moves
much less data than Reed-Solomon needs.
The codec's header and library are included.")
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION otherosfs)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "fuse3 (>= 3.14)")
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "openssh-client, ca-certificates")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "bash-completion, libisal-dev")
include(CPack)
