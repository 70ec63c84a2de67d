package supervisor

import (
	"fmt"

	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/internal/proto/initctl"
)

// answer serves an initctl request that has been allowed.
func (s *Supervisor) answer(request initctl.Request) initctl.Reply {
	if request.Verb == initctl.VerbReload {
		return initctl.Reply{Reload: s.reload()}
	}
	return ask(s, func() initctl.Reply {
		reply, err := s.answerOnLoop(request)
		if err != nil {
			return initctl.Reply{Error: err.Error()}
		}
		return reply
	})
}

func (s *Supervisor) answerOnLoop(request initctl.Request) (reply initctl.Reply, err error) {
	switch {
	case request.Verb == initctl.VerbPing:
	case request.Verb == initctl.VerbTimeline:
		reply.Timeline = s.timeline.snapshot(s.now())
	case request.Verb == initctl.VerbActions:
		reply.Actions = s.describeActions()
	case request.Verb == initctl.VerbStatus && request.Service == "":
		for _, u := range s.units {
			reply.Services = append(reply.Services, u.describe())
		}
	default:
		return s.answerAboutService(request)
	}
	return reply, nil
}

func (s *Supervisor) answerAboutService(request initctl.Request) (initctl.Reply, error) {
	u, err := s.find(request.Service)
	if err != nil {
		return initctl.Reply{}, err
	}
	switch request.Verb {
	case initctl.VerbStatus:
		return initctl.Reply{Services: []initctl.Status{u.describe()}}, nil
	case initctl.VerbSignal:
		sig, err := rc.ParseSignal(request.Signal)
		if err == nil {
			err = u.signalMain(sig)
		}
		return initctl.Reply{}, err
	}
	return initctl.Reply{Log: u.output.Bytes()}, nil
}

func (s *Supervisor) describeActions() []initctl.Action {
	var running *rc.Action
	var current string
	if s.main != nil && s.main.action != nil && !s.main.finished() {
		running = s.main.action
		current = fmt.Sprintf("%s (%s)", describe(s.main.command), s.main.command.Pos)
	}
	var actions []initctl.Action
	for _, report := range s.queue.Report() {
		a := initctl.Action{
			Trigger: report.Action.Trigger(),
			Where:   report.Action.Pos.String(),
			State:   initctl.NotRun,
			Runs:    report.Runs,
			Why:     report.Why,
		}
		switch {
		case report.Action == running:
			a.State, a.Why = initctl.Running, "it is at "+current
		case report.Queued && running != nil:
			a.State, a.Why = initctl.Queued, "it waits for "+current
		case report.Queued:
			a.State, a.Why = initctl.Queued, "it waits for its turn"
		case report.Runs > 0:
			a.State = initctl.Ran
		}
		actions = append(actions, a)
	}
	return actions
}
