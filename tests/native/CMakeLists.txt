# Test programs. The `native` fixture of pytest builds them by name, under sanitizers.
enable_language(C)
set(CMAKE_C_STANDARD 99)
set(CMAKE_C_EXTENSIONS OFF)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

# A program with the library's own flags and objects, so that it may use private headers too.
function(pyopso_test_program name)
  add_executable(${name} ${ARGN})
  target_link_libraries(${name} PRIVATE pyopso_static pyopso_flags)
endfunction()

