set(ivanov_examples volterra diffusion poisson_benchmark magnetotellurics deblur heat impedance)
foreach(example ${ivanov_examples})
  add_executable(${example} ${example}/main.cpp)
  target_link_libraries(${example} PRIVATE Ivanov::ivanov)
  ivanov_warnings(${example})
endforeach()
set(ivanov_examples ${ivanov_examples} PARENT_SCOPE)

add_executable(tao_decay tao/decay.c)
target_link_libraries(tao_decay PRIVATE Ivanov::ivanov m)
ivanov_warnings(tao_decay)

add_custom_target(programs DEPENDS ivanov_program tao_decay ${ivanov_examples} $<TARGET_NAME_IF_EXISTS:ivanov_python>)
