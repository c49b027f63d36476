package db

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"
)

// Job is scheduled work that one node does for all.
type Job struct {
	Name  string
	Every time.Duration
	// Run may be cut short by its node's death, or overlap a run that is slower
	// than Every, so it must lock what it changes and be safe to repeat.
	Run func(ctx context.Context) error
}

// RunJobs runs each job on one of the nodes whenever it is due, until ctx ends.
func (d *DB) RunJobs(ctx context.Context, jobs ...Job) {
	var wg sync.WaitGroup
	for _, job := range jobs {
		wg.Go(func() {
			for ctx.Err() == nil {
				if err := d.runIfDue(ctx, job); err != nil && ctx.Err() == nil && !Unavailable(err) {
					d.log.Error("scheduled work failed", "job", job.Name, "error", err)
				}
				pause := min(job.Every, time.Minute) / 2
				sleep(ctx, pause/2+rand.N(pause))
			}
		})
	}
	wg.Wait()
}

func (d *DB) runIfDue(ctx context.Context, job Job) error {
	tag, err := d.Exec(ctx, `INSERT INTO jobs VALUES ($1, now() + $2::interval)
		ON CONFLICT (name) DO UPDATE SET due = excluded.due WHERE jobs.due <= now() OR jobs.due > excluded.due + $2::interval`,
		job.Name, job.Every)
	if err != nil || tag.RowsAffected() == 0 {
		return err
	}
	return job.Run(ctx)
}

// Jobs returns this package's own scheduled work. History older than retention
// is dropped; with zero it is kept for ever.
func (d *DB) Jobs(retention time.Duration) []Job {
	jobs := []Job{{Name: "drop old changes", Every: changesKept / 4, Run: func(ctx context.Context) error {
		_, err := d.Exec(ctx, `DELETE FROM changes WHERE at < now() - $1::interval`, changesKept)
		return err
	}}}
	if retention > 0 {
		jobs = append(jobs, Job{Name: "drop old history", Every: min(retention, time.Hour), Run: func(ctx context.Context) error {
			return d.dropHistory(ctx, retention)
		}})
	}
	return jobs
}

func (d *DB) dropHistory(ctx context.Context, retention time.Duration) error {
	for {
		tag, err := d.Exec(ctx, `DELETE FROM history
			WHERE id IN (SELECT id FROM history ORDER BY id LIMIT 10000) AND at < now() - $1::interval`, retention)
		if err != nil || tag.RowsAffected() == 0 {
			return err
		}
	}
}
