package supervisor

import (
	"slices"
	"time"
)

// Each job that waits for the kernel takes a thread, so few run at once. One that has run for slowJob no longer
// counts, so that a dead disk holds up only the services that use it.
const (
	maxJobs = 2
	slowJob = 100 * time.Millisecond
)

// A job is a service's work that may block: its launch, or the removal of its sockets.
type job struct {
	work  func() error // runs beside the loop
	begun func()       // this and done run on the loop
	done  func(error)

	slowAt time.Duration
}

// jobs are begun in the order in which they were added.
type jobs struct{ waiting, counted []*job }

func (s *Supervisor) addJob(j *job) { s.jobs.waiting = append(s.jobs.waiting, j) }

func (s *Supervisor) beginJobs() {
	if len(s.jobs.waiting) == 0 {
		return
	}
	now := s.now()
	s.jobs.counted = slices.DeleteFunc(s.jobs.counted, func(j *job) bool { return j.slowAt <= now })
	for len(s.jobs.waiting) > 0 && len(s.jobs.counted) < maxJobs {
		j := s.jobs.waiting[0]
		s.jobs.waiting[0] = nil
		s.jobs.waiting = s.jobs.waiting[1:]
		j.slowAt = now + slowJob
		s.jobs.counted = append(s.jobs.counted, j)
		j.begun()
		s.sys.Go(func() {
			err := j.work()
			s.post(func() {
				s.jobs.counted = slices.DeleteFunc(s.jobs.counted, func(other *job) bool { return other == j })
				j.done(err)
			})
		})
	}
}

// deadline returns when the next job may begin at the latest.
func (q *jobs) deadline() (time.Duration, bool) {
	if len(q.waiting) == 0 || len(q.counted) == 0 {
		return 0, false
	}
	return q.counted[0].slowAt, true
}
