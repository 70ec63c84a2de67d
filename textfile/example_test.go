package textfile_test

import (
	"fmt"
	"log"

	"github.com/seinit/seinit/textfile"
)

func ExampleFile_Records() {
	file, err := textfile.Decode("ports", []byte("\ufeffweb 80 # saved on Windows\r\nssh\r\n"))
	if err != nil {
		log.Fatal(err)
	}
	var problems textfile.Problems
	for pos, words := range file.Records(&problems) {
		if len(words) != 2 {
			problems.Errorf(pos, "expected NAME PORT")
			continue
		}
		fmt.Println(words)
	}
	fmt.Println(problems.Err())
	// Output:
	// [web 80]
	// ports:2: error: expected NAME PORT
}
