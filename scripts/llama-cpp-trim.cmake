# Included by CMake after each project() of llama-cpp-python, to shorten its build for tests.
# Only the code that runs for every token is optimised; the rest is compiled at -O0.

function(optimise_token_loop)
  set(folder ${CMAKE_CURRENT_SOURCE_DIR}/src)
  foreach(name batch grammar kv-cache sampler)
    set_source_files_properties(${folder}/llama-${name}.cpp DIRECTORY ${folder} PROPERTIES COMPILE_OPTIONS -O2)
  endforeach()
endfunction()

if(PROJECT_NAME STREQUAL "llama.cpp")
  # The Python package forces this library on, and never loads it.
  set(LLAMA_BUILD_COMMON OFF)
  cmake_language(DEFER CALL optimise_token_loop)
elseif(PROJECT_NAME STREQUAL "ggml")
  add_compile_options(-O2)
endif()
