package layout

// The files in which init keeps track of the policy override.
const (
	BootAttempts = Security + "/boot_attempts"
	Accepted     = Security + "/accepted"
)

// Extended attributes of folders.
const (
	// DigestAttr says that all beneath the folder was labelled by the rules with that digest.
	DigestAttr = "security.sehash"
	// CheckedAttr says under which policy init last looked for lost labels beneath the folder.
	// It gets a value that it has never had whenever labels may have been lost.
	CheckedAttr = "security.seinit.checked"
)
