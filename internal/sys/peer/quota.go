package peer

import "sync"

// Quota counts what clients have under way, such as connections. It is safe for concurrent use.
type Quota struct {
	// PerUser is the limit for one uid, and Total for all together.
	PerUser, Total int
	// Root, if it is set, is the limit for root, whom neither of the others then counts.
	Root int

	mu     sync.Mutex
	byUser map[uint32]int
	shared int // what counts towards Total
}

// Take counts one more for a user, unless that would pass a limit.
func (q *Quota) Take(uid uint32) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.hasOwnLimit(uid) {
		if q.byUser[uid] == q.Root {
			return false
		}
	} else {
		if q.byUser[uid] == q.PerUser || q.shared == q.Total {
			return false
		}
		q.shared++
	}
	if q.byUser == nil {
		q.byUser = map[uint32]int{}
	}
	q.byUser[uid]++
	return true
}

// Release gives back what Take has counted.
func (q *Quota) Release(uid uint32) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.hasOwnLimit(uid) {
		q.shared--
	}
	q.byUser[uid]--
	if q.byUser[uid] == 0 {
		delete(q.byUser, uid)
	}
}

func (q *Quota) hasOwnLimit(uid uint32) bool { return uid == 0 && q.Root > 0 }
