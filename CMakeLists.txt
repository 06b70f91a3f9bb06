cmake_minimum_required(VERSION 3.20)

set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS pyproject.toml)
file(STRINGS pyproject.toml version_line REGEX "^version = ")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(pyopso VERSION ${version} LANGUAGES CXX
  DESCRIPTION "Fast, parallel, reproducible particle swarm optimisation")

if(MSVC)
  message(FATAL_ERROR "pyopso needs the vector extensions and the options of GCC. On Windows, "
    "build it with MinGW-w64, as docs/install.md describes")
endif()

# Apple numbers its Clang by itself.
set(least_GNU 9)
set(least_Clang 13)
set(least_AppleClang 14)
set(least ${least_${CMAKE_CXX_COMPILER_ID}})
if(least AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS least)
  message(FATAL_ERROR "pyopso needs GCC ${least_GNU}, Clang ${least_Clang} or Apple's Clang "
    "${least_AppleClang}, or later, but ${CMAKE_CXX_COMPILER} is ${CMAKE_CXX_COMPILER_ID} "
    "${CMAKE_CXX_COMPILER_VERSION}. Name a newer compiler in the environment variable CXX")
endif()

# On macOS a second copy of the OpenMP library, such as PyTorch brings, aborts the process.
string(COMPARE NOTEQUAL "${CMAKE_SYSTEM_NAME}" Darwin openmp_is_safe)
option(PYOPSO_OPENMP "Use OpenMP if the compiler has it, and not pyopso's own threads"
  ${openmp_is_safe})
option(PYOPSO_WERROR "Treat compiler warnings as errors" OFF)
option(PYOPSO_UNITY "Compile whole folders as one file, which takes far less time" ON)
option(PYOPSO_TESTS "Add the test programs of tests/native" OFF)
set(PYOPSO_SANITIZE "" CACHE STRING "Sanitizers to build with: address,undefined or thread")

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES AND NOT PYOPSO_SANITIZE)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

# What all of the library is compiled with. The same bits everywhere need unfused, strict arithmetic.
add_library(pyopso_flags INTERFACE)
target_include_directories(pyopso_flags INTERFACE src/cpp src/cpp/include)
target_compile_definitions(pyopso_flags INTERFACE PYOPSO_VERSION="${PROJECT_VERSION}")
set(code_flags -fno-fast-math -ffp-contract=off -fno-math-errno -Wall -Wextra -Wno-psabi)
if(CMAKE_CXX_COMPILER_ID STREQUAL Clang)  # It warns inside libstdc++ 12's own stable_sort.
  list(APPEND code_flags -Wno-deprecated-declarations)
endif()
if(PYOPSO_WERROR)
  list(APPEND code_flags -Werror)
endif()
if(PYOPSO_SANITIZE)
  # With no build type there is no NDEBUG, so assertions are on too.
  # -Og compiles as quickly as -O0, and runs several times faster.
  list(APPEND code_flags -Og -g1 -fsanitize=${PYOPSO_SANITIZE} -fno-sanitize-recover=all
    -fno-omit-frame-pointer -D_GLIBCXX_ASSERTIONS)
  add_link_options(-fsanitize=${PYOPSO_SANITIZE})
endif()
target_compile_options(pyopso_flags INTERFACE "$<$<COMPILE_LANGUAGE:C,CXX>:${code_flags}>")

set(other_system windows)
if(WIN32)
  set(other_system posix)
  # With GCC's own libraries linked in, a DLL needs nothing but Windows.
  add_link_options(-static)
  set(library_suffixes ${CMAKE_FIND_LIBRARY_SUFFIXES})
  set(CMAKE_FIND_LIBRARY_SUFFIXES .a)
endif()
find_package(Threads REQUIRED)
set(dependencies Threads::Threads ${CMAKE_DL_LIBS})
if(PYOPSO_OPENMP)
  find_package(OpenMP COMPONENTS CXX)
  if(OpenMP_CXX_FOUND)
    list(APPEND dependencies OpenMP::OpenMP_CXX)
  else()
    message(STATUS "This compiler has no OpenMP, so pyopso will start threads itself")
  endif()
endif()
if(WIN32)
  set(CMAKE_FIND_LIBRARY_SUFFIXES ${library_suffixes})
endif()

# Compiles the sources as the object library pyopso_<name>, and adds it to `objects`. Since they
# may become one file, their private names must differ.
function(pyopso_part name)
  add_library(pyopso_${name} OBJECT ${ARGN})
  target_link_libraries(pyopso_${name} PRIVATE pyopso_flags ${dependencies})
  set_target_properties(pyopso_${name} PROPERTIES
    UNITY_BUILD ${PYOPSO_UNITY} UNITY_BUILD_BATCH_SIZE 0)
  set(objects ${objects} $<TARGET_OBJECTS:pyopso_${name}> PARENT_SCOPE)
endfunction()

# Folders that share their headers and templates make one part. Any other is a part of its own.
set(support_folders base config hardware io numerics parallel problem linear platform posix windows)
set(driver_folders driver evaluating feasibility verification)
set(search_folders methods scheduler policies population legacy)
set(solvers_folders local gradient discrete model)
set(swarms_folders swarm variants grouping pareto)
file(GLOB kernel_sources CONFIGURE_DEPENDS src/cpp/cpu/*_kernels.cpp)
file(GLOB_RECURSE library_sources CONFIGURE_DEPENDS
  src/cpp/capi/*.cpp src/cpp/core/*.cpp src/cpp/cpu/*.cpp src/cpp/platform/*.cpp)
list(FILTER library_sources EXCLUDE REGEX "/src/cpp/platform/${other_system}/")
list(REMOVE_ITEM library_sources ${kernel_sources})
set(parts)
foreach(source IN LISTS library_sources)
  cmake_path(GET source PARENT_PATH folder)
  cmake_path(GET folder FILENAME part)
  foreach(group support driver search solvers swarms)
    if(part IN_LIST ${group}_folders)
      set(part ${group})
    endif()
  endforeach()
  list(APPEND parts ${part})
  list(APPEND ${part}_part_sources ${source})
endforeach()
list(REMOVE_DUPLICATES parts)
set(objects)
foreach(part IN LISTS parts)
  pyopso_part(${part} ${${part}_part_sources})
endforeach()
target_include_directories(pyopso_capi PRIVATE .)  # For cuda/module.hpp.

# The kernels, once for each instruction set. An unoptimised build leaves copies of inline functions
# in them, and linkers keep the first copy, so the more demanding objects come later.
set(isas baseline)
set(baseline_flags -DPYOPSO_PORTABLE)
set(avx2_flags -mavx2 -mfma)
set(avx512_flags -mavx512f -mavx512dq -mavx512vl -mfma)
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" PYOPSO_X86_64)
check_cxx_symbol_exists(__aarch64__ "" PYOPSO_AARCH64)
if(PYOPSO_X86_64)
  list(APPEND isas avx2 avx512)
  if(WIN32)
    # GCC cannot align the stack beyond 16 bytes here, yet spills wide vectors as if it had.
    list(APPEND avx2_flags -Wa,-muse-unaligned-vector-move)
    list(APPEND avx512_flags -Wa,-muse-unaligned-vector-move)
  endif()
elseif(PYOPSO_AARCH64)
  list(APPEND isas neon)
endif()
foreach(isa IN LISTS isas)
  pyopso_part(${isa} ${kernel_sources})
  set_target_properties(pyopso_${isa} PROPERTIES UNITY_BUILD OFF)
  target_compile_definitions(pyopso_${isa} PRIVATE PYOPSO_ISA=${isa})
  target_compile_options(pyopso_${isa} PRIVATE ${${isa}_flags})
  string(TOUPPER ${isa} upper)
  target_compile_definitions(pyopso_flags INTERFACE PYOPSO_HAS_${upper})
endforeach()

if(PYOPSO_SANITIZE)  # Instrumented, its inlined loops take minutes to compile. Tapes are checked first.
  set_source_files_properties(src/cpp/cpu/tape_kernels.cpp PROPERTIES COMPILE_OPTIONS "-fno-sanitize=all;-g0")
endif()

add_library(pyopso SHARED ${objects})
add_library(pyopso_static STATIC ${objects})
set_target_properties(pyopso_static PROPERTIES OUTPUT_NAME pyopso)
foreach(library pyopso pyopso_static)
  add_library(pyopso::${library} ALIAS ${library})
  target_link_libraries(${library} PRIVATE "$<BUILD_INTERFACE:${dependencies}>")
  target_include_directories(${library} INTERFACE
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/src/cpp/include>)
endforeach()
# Hidden visibility alone would still export the standard library's templates. The list also serves
# for a DLL, where `dllexport` would make programs that link the static library export it too.
if(APPLE)
  target_link_options(pyopso PRIVATE "LINKER:-exported_symbol,_pyopso_*")
else()
  target_link_options(pyopso PRIVATE
    "LINKER:--version-script=${PROJECT_SOURCE_DIR}/cmake/exports.map")
endif()

if(SKBUILD)
  if(CMAKE_CROSSCOMPILING AND WIN32)
    find_package(Python REQUIRED COMPONENTS Development.Module)
  else()
    find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
  endif()
  find_package(pybind11 CONFIG REQUIRED)
  file(GLOB binding_sources CONFIGURE_DEPENDS src/cpp/python/*.cpp)
  pybind11_add_module(_core NO_EXTRAS ${binding_sources})
  target_link_libraries(_core PRIVATE pyopso pyopso_flags)
  target_compile_options(_core PRIVATE $<$<CONFIG:Release>:-O2>)  # -O3 only takes longer here.
  set_target_properties(_core PROPERTIES
    UNITY_BUILD ${PYOPSO_UNITY} UNITY_BUILD_BATCH_SIZE 0
    INSTALL_RPATH "$<IF:$<PLATFORM_ID:Darwin>,@loader_path,$ORIGIN>/lib")
  install(TARGETS _core DESTINATION pyopso)
endif()
include(cmake/Cuda.cmake)
include(cmake/Install.cmake)

if(PYOPSO_TESTS)
  enable_testing()
  add_subdirectory(tests/native)
  add_subdirectory(tests/cuda)
endif()
