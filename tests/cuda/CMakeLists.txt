# A libpyopso whose CUDA module is compiled as C++ against the emulation. Preloaded, it takes the
# place of the installed one.
set(module ${cuda_sources})
file(GLOB emulation CONFIGURE_DEPENDS emulation/*.cpp)

# One file for the module and one for the emulation compile in a third of the time.
set(units)
foreach(part module emulation)
  list(TRANSFORM ${part} REPLACE "(.+)" "#include \"\\1\"\n")
  string(JOIN "" text ${${part}})
  file(CONFIGURE OUTPUT ${part}.cxx CONTENT "${text}" @ONLY)
  list(APPEND units ${CMAKE_CURRENT_BINARY_DIR}/${part}.cxx)
endforeach()
set_source_files_properties(user.cu PROPERTIES LANGUAGE CXX)

add_library(pyopso_emulated SHARED EXCLUDE_FROM_ALL ${objects} ${units} user.cu)
target_include_directories(pyopso_emulated PRIVATE emulation)
target_compile_options(pyopso_emulated PRIVATE -Wno-unknown-pragmas -Wno-subobject-linkage)
target_link_libraries(pyopso_emulated PRIVATE pyopso_flags ${dependencies})
set_target_properties(pyopso_emulated PROPERTIES
  OUTPUT_NAME pyopso LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/emulated)
# The scheduler switches fibres millions of times, and has no arrays of the module's to check.
set_source_files_properties(${CMAKE_CURRENT_BINARY_DIR}/emulation.cxx PROPERTIES COMPILE_OPTIONS
  "-O1;-fno-sanitize=undefined")
