package kernel

// VerifiedRoot lists what the initramfs of a disk needs on every machine.
var VerifiedRoot = []Driver{
	{"CONFIG_EFIVAR_FS", "efivarfs", "finding the disk and the slot that booted"},
	{"CONFIG_CRYPTO_SHA256", "sha256_generic", "the verified root"},
	{"CONFIG_DM_VERITY", "dm_verity", "the verified root"},
	{"CONFIG_EXT4_FS", "ext4", "the verified root"},
}

// DiskModules names the drivers of common disks and their controllers. The initramfs of a disk carries those that
// the kernel has, and loads those whose device is there.
var DiskModules = []string{
	"virtio_pci", "virtio_mmio", "virtio_blk", "virtio_scsi", "xen_blkfront", "hv_storvsc",
	"nvme", "vmd",
	"sd_mod", "ahci", "ahci_platform", "ata_piix",
	"xhci_pci", "xhci_plat_hcd", "ehci_pci", "ehci_platform", "usb_storage", "uas",
	"mmc_block", "sdhci_pci", "sdhci_acpi",
}
