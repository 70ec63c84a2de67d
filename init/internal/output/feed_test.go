package output

import (
	"testing"

	"github.com/seinit/seinit/internal/proto/logfeed"
)

func TestAFloodLeavesRoomInTheFeedAndIsCounted(t *testing.T) {
	const chunks = 1000
	f, chunk := NewFeed(), make([]byte, readSize)
	for range chunks {
		f.Add(logfeed.Message{Service: "noisy", Data: chunk})
	}
	f.Add(logfeed.Message{Service: "quiet", Data: chunk})
	kept, lost := map[string]int{}, 0
	for len(f.queue) > 0 {
		m := f.next()
		kept[m.Service] += len(m.Data)
		lost += int(m.Bytes)
	}
	noisy := kept["noisy"]
	if kept["quiet"] != readSize || noisy > feedLimit/2 || noisy+lost != chunks*readSize || f.total != 0 {
		t.Errorf("kept %v, lost %d, and %d remain", kept, lost, f.total)
	}
}
