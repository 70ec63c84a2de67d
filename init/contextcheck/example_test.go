package contextcheck_test

import (
	"fmt"

	"github.com/seinit/seinit/init/contextcheck"
	"github.com/seinit/seinit/textfile"
)

func ExampleReview() {
	file := textfile.File{Name: "file_contexts", Text: `/data/log.* u:object_r:log_file:s0
/data/.* u:object_r:data_file:s0
`}
	// With a policy in place of nil, the contexts are checked too.
	fmt.Println(contextcheck.Review(nil, "file_contexts", file))
	// Output: file_contexts:1: warning: /data/log.* never wins: it is hidden by /data/.* at file_contexts:2
}
