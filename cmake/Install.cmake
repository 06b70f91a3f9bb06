# Installs the headers, the libraries and what finds them, under a prefix or inside the wheel.
# The installed tree can be moved.
include(CMakePackageConfigHelpers)

if(SKBUILD)
  # A wheel cannot hold links, so its library has one name, without a version.
  set(CMAKE_INSTALL_LIBDIR pyopso/lib)
  set(CMAKE_INSTALL_INCLUDEDIR pyopso/include)
  set_target_properties(pyopso_static PROPERTIES EXCLUDE_FROM_ALL ON)
  set(libraries pyopso)
else()
  include(GNUInstallDirs)
  # SOVERSION changes only if programs built against an older pyopso.h would break.
  set_target_properties(pyopso PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0)
  set(libraries pyopso pyopso_static)
endif()

install(TARGETS ${libraries} EXPORT pyopsoTargets
  DESTINATION ${CMAKE_INSTALL_LIBDIR} INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY src/cpp/include/ DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
