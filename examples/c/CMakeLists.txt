# cmake -S . -B build -DCMAKE_PREFIX_PATH=<where pyopso is installed> && cmake --build build
cmake_minimum_required(VERSION 3.20)
project(pyopso_examples C)

find_package(pyopso 0.1 REQUIRED)

foreach(example one_call ask_tell constrained)
  add_executable(${example} ${example}.c)
  target_link_libraries(${example} PRIVATE pyopso::pyopso)
endforeach()

if(TARGET pyopso::pyopso_static)  # The Python package has only the shared library.
  add_executable(one_call_static one_call.c)
  target_link_libraries(one_call_static PRIVATE pyopso::pyopso_static)
endif()

find_package(MPI COMPONENTS C)
if(MPI_C_FOUND)
  add_executable(mpi mpi.c)
  target_link_libraries(mpi PRIVATE pyopso::pyopso MPI::MPI_C)
endif()
