# Reads a device's makefiles as Android's build would, and prints the variables that concern its policy.
# The caller sets seinit.board, seinit.variables and, if the device has one, seinit.product.

TOP := .
SRC_TARGET_DIR := build/make/target
BUILD_SYSTEM := build/make/core
TARGET_COPY_OUT_SYSTEM := system
TARGET_COPY_OUT_SYSTEM_EXT := system_ext
TARGET_COPY_OUT_PRODUCT := product
TARGET_COPY_OUT_VENDOR := vendor
TARGET_COPY_OUT_ODM := odm
empty :=
space := $(empty) $(empty)
comma := ,

# These are the functions of Android's build that decide what a device includes. A call to any other is empty.
my-dir = $(patsubst %/,%,$(dir $(lastword $(MAKEFILE_LIST))))
is-board-platform = $(if $(filter $1,$(TARGET_BOARD_PLATFORM)),true)
is-board-platform-in-list = $(is-board-platform)
is-board-platform2 = $(is-board-platform)
is-board-platform-in-list2 = $(is-board-platform)
is-not-board-platform = $(if $(is-board-platform),,true)
is-vendor-board-platform = $(call is-board-platform,$($1_BOARD_PLATFORMS))
seinit.compare = $(shell [ "$(strip $1)" $2 "$(strip $3)" ] 2>/dev/null && echo true)
math_gt = $(call seinit.compare,$1,-gt,$2)
math_lt = $(call seinit.compare,$1,-lt,$2)
math_gt_or_eq = $(call seinit.compare,$1,-ge,$2)
math_lt_or_eq = $(call seinit.compare,$1,-le,$2)
inherit-product = $(eval seinit.inherited += $1)
inherit-product-if-exists = $(call inherit-product,$(wildcard $1))

seinit.print = $(foreach name,$2,$(info seinit:$1:$(name)=$(strip $($(name)))))

# A product's makefile is read once, and before those that it inherits. Android's own products name no policy
# and need the rest of its build system, so of those only the ones that set the shipping level are read.
seinit.wanted = $(filter-out build/% $(seinit.seen),$1) $(filter build/make/target/product/product_launched%,$1)
define seinit.import
seinit.seen += $1
seinit.inherited :=
LOCAL_PATH := $(patsubst %/,%,$(dir $1))
$(if $(wildcard $1),include $1,$(info seinit:absent:$1=))
$$(call seinit.print,product,$$(filter PRODUCT_%,$$(seinit.variables)))
$$(call seinit.import-all,$$(sort $$(seinit.inherited)))
endef
seinit.import-all = $(foreach file,$1,$(if $(strip $(call seinit.wanted,$(file))),$(eval $(call seinit.import,$(file)))))

$(call seinit.import-all,$(seinit.product))
LOCAL_PATH :=
include $(seinit.board)

$(call seinit.print,board,$(seinit.variables) MAKEFILE_LIST)
$(info seinit:done:=)

seinit.nothing: ;
